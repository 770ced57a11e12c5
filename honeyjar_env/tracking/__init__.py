"""The two trackers, which take steps and give live scores.

`one_game` and `many_games` validate each step and buffer it. When scores are requested, `batch`
works out what the buffered steps do to the matches, `counter` counts them, and `scoring` computes
the scores from the counts.
"""
