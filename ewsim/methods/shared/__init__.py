"""The fits and formulas that several methods use."""
