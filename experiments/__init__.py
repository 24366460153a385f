"""Short scripts, one question each. Run them from the checkout: python -m experiments.NAME"""
