"""What makes the scores quick: records, rings, exact sums and the compiled loops over them.

No score is defined here. `counting.catch_up` leads each race through the families' own functions.
"""
