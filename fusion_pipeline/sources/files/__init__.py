"""Files in, canonical frames out: UTC periods with a start and an end, and energy in kWh.

The three readers are `production`, `weather` and `forecasts`. Each takes a `File`, and reads all of
it or raises InputError. They share these steps:

1. `formats` turns the bytes into each `sheet` of text cells, with `csv_text`, `workbooks` and
   `json_tables`. `stacks` parts the tables that share one.
2. `header` finds the table among the rows, and `body` collects its cells into a `Table`.
3. `numbers` and `stamps` read the cells, the latter with `calendar` and `date_order`.
4. `periods` gives each stamp a start and an end.

An inverter log needs more:

1. `layouts` and `grids` rearrange what is not a plain table.
2. A `log_sheet` knows what its columns are for, from `timing`, `series`, `units`, and the `outputs`
   that `vendors` declare. It reads some of them into a `log_table`, without `strays`.
3. `selection` takes the outputs that are named, or has `finding` look for them, helped by `names`.
4. `meaning` settles each one's unit and, with `kinds`, what it counts. `energy` makes `intervals`
   of it, with `counters`. `inverters` tells whose they are, and together they are a `log`.
5. `joining` makes one log of all tables, and `unfinished` ends it where the file was written.

A step that cannot decide raises one of its `doubts`. `questions` then tries each choice, so that
the owner is asked once.
"""
