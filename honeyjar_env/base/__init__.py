"""Errors, checks on input, seeds, compilation and files. Knows nothing of the game."""
