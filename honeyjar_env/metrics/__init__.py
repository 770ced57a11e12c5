"""The scores, computed from the arrivals of each race. This package knows no environment."""

from honeyjar_env.base.moved import keep_old_paths

keep_old_paths(__name__)
