"""The analysis of a recording: its numbers, figures and HTML page."""
