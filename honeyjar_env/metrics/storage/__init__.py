"""What makes scoring fast: records, ring buffers and compiled loops.

No score is defined here. `count_steps` leads each step through the families' own functions.
"""
