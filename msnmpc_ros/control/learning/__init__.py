"""Identifies the parameters, decides which to accept, probes the car and stores the result."""
