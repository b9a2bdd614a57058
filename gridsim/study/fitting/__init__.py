"""Finding the values at which a scenario best matches a series, or maps of records."""
