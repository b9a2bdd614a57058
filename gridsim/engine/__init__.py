"""Advances a plan through time. It knows flows, tiles and thresholds, and no ecology."""
