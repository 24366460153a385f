"""Hydra configs; installed as the package `ewsim.conf`."""
