"""Text files: from a header's words to each sensor's stamps and SI values."""
