"""Other people's tables in, races out.

`reader` is the door, and `pipeline` leads each row through these steps:

1. `unpack` and `open_source`, with `split_text` and `split_json`: a file becomes rows of cells,
   unless `recognise` knows that it holds no races.
2. `find_header`, `sample_columns`, `choose_layout`: the first rows say which column holds what.
   `doubt_agents`, `parallel_rows` and `summary_rows` stop or warn if that leaves any unexplained.
3. `sift_rows`: rows that are no races drop out.
4. `collect_events`, with `name_agents`, `order_races` and the `parse_` files: a row becomes events,
   while `watch_columns` looks at the unused columns that `find_clocks` takes for times.
5. `assemble_races`: each game's events become its races, which make up the `result`.
6. `plausibility`: a result that is more likely a misreading draws a warning.
"""
