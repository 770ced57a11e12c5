"""Arrivals in, scores out. Knows no environment."""
