"""Files as people really save them, and output that never damages an existing file."""
