"""The formats that we write: winner logs, and tidy tables."""

from honeyjar_env.base.moved import keep_old_paths

keep_old_paths(__name__)
