"""Estimation of a calibration from one recording."""
