"""The `ewsim` command: arguments in, text out."""
