"""Other people's tables in, races out.

`reader` is the door, and `pipeline` leads each row through these steps:

1. `unpack` and `open_source`, with `split_text` and `split_json`: a file becomes rows of cells,
   unless `recognise` knows that it holds no races.
2. `find_header`, `sample_columns`, `choose_layout`: the first rows say which column holds what.
3. `sift_rows`: rows that are no races drop out.
4. `collect_events`, with `parse_cells`, `name_agents`, `order_races` and `parse_dates`: a row
   becomes events, while `watch_columns` looks at the cells that are not used.
5. `assemble_races`: each game's events become its races, which make up the `result`.
"""
