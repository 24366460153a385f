"""Finding, checking, fingerprinting and calling a method or a process."""
