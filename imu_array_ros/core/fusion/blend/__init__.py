"""Weights, vote and variance: the only code that runs for every sample."""
