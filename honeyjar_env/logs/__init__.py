"""Winner logs, in and out."""
