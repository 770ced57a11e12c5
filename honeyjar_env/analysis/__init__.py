"""Tests and verdicts on a finished series of races."""
