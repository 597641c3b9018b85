"""The sources of measurements for the navigation filter. Each is an `Aid`."""
