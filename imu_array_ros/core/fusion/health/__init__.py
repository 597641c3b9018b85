"""Puts into words what the other stages have decided. It changes none of them."""
