"""What makes scoring fast: records, ring buffers, exact sums and compiled loops.

No score is defined here. `counting.catch_up` leads each race through the families' own functions.
"""
