"""Advances a setup through time. It knows flows, tiles and thresholds, and no ecology."""
