"""Each driver's stream made regular, and then brought to a common time."""
