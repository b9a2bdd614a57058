"""The compiled code: equations, stochastic events and dispersal, and what they share."""
