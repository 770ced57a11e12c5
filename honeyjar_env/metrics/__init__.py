"""Arrivals in, scores out. Knows no environment."""

from honeyjar_env.base.moved import keep_old_paths

keep_old_paths(__name__)
