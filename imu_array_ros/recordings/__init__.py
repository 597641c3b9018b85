"""Bags, Xsens exports and CSV files, in and out."""
