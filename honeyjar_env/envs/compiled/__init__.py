"""Thousands of games in one set of arrays, behind Gymnasium's vector API."""

from honeyjar_env.base.moved import keep_old_paths

keep_old_paths(__name__)
