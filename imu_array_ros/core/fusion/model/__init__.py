"""What each sensor reads for a given motion of the array, learnt while running."""
