"""Runs a study's members in batches, on this machine or a cluster."""
