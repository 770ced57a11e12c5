"""Reads other people's tables of winners or rewards into races.

`reader` is the entry point, and `tables` takes a table through these steps:

1. `files`, with `text_files` and `json_files`: a file becomes rows of cells.
2. `header` and `table`: the rows below the header are loaded, column by column.
3. `layout`: the flags and the headings say which column holds what.
4. `rows` and `order`: the rows must be the races of one game, in order.
5. `races`, with `cells` and `names`: the cells become races, which make up the `result`.

Whatever is in doubt along the way raises a `Stop`, which asks for one of the `options`.
"""
