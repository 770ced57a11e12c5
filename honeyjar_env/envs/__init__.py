"""Thin PettingZoo and Gymnasium shells over the rules."""
