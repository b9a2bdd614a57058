"""Runs that the user takes forward, looks at and alters."""
