"""The formats that we write: winner logs, and tidy tables."""
