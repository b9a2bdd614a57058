"""Many runs: sweeps and ensembles, thresholds, sensitivity and fitting."""
