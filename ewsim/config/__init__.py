"""From the command line and the Hydra configs to checked points of a sweep."""
