"""Thin PettingZoo and Gymnasium shells over the rules."""

from honeyjar_env.base.moved import keep_old_paths

keep_old_paths(__name__)
