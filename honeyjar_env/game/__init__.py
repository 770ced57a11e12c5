"""The rules: configuration, payoffs, the race and fixed policies. Imports no RL library."""

from honeyjar_env.base.moved import keep_old_paths

keep_old_paths(__name__)
