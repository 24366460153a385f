"""A study as a zip file that others can read, check and run anew."""
