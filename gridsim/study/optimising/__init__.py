"""Where to spend a budget."""
