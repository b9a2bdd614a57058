"""What can be seen before a run: values that make no sense, or would mislead."""
