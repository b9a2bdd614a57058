"""Setting a scenario against located, dated records."""
