"""The two trackers, which take steps and give live scores.

`one_game` and `many_games` validate each step and buffer it. When scores are requested, `tracker`
has the buffered steps counted and logged, and computes the scores from the counts.
"""
