"""The scores, computed from the arrivals of each race. This package knows no environment."""
