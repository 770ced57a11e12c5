"""Thousands of games in one set of arrays, behind Gymnasium's vector API."""
