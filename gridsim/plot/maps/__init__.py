"""Maps: still, animated, and of arrival and extinction times."""
