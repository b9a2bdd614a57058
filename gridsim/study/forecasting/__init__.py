"""Forecasts: an ensemble that is corrected by records, and then runs on."""
