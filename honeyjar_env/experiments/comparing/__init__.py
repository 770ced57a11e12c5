"""`compare`: `logged_runs` reads the logs, `curves` scores them, and `comparison` sums up."""
