"""The estimators on your own data: arrays, data frames and files."""
