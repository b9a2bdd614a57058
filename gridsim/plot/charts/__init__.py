"""Charts of runs, comparisons and studies."""
