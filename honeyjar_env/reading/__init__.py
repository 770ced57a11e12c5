"""Reads other people's tables of winners or rewards into races.

`reader` is the entry point, and `pipeline` takes each row through these steps:

1. `formats`: a file becomes rows of cells.
2. `layouts`: the first rows say which column holds what.
3. `sift_rows`: rows that are no races drop out.
4. `collect_events`, with `cells`, `name_agents` and `order_races`: a row becomes events.
5. `assemble_races`: each game's events become its races, which make up the `result`.

All along, `warnings` looks for signs that the table is being misread.
"""
