"""Weights, vote and variance. Only this and the intake run for each sample."""
