"""The owner's files go in, and frames come out: periods with both ends in UTC, energy in kWh.

`production` reads logs, and `forecasts` weather and daily forecasts. A reader takes a `File`, and
reads all of it or raises InputError; only a log may leave out its `damage`. They share these steps:

1. `sheets` turns the bytes of a CSV, xls, xlsx or JSON file into rows of text cells.
2. `header` finds the titles, `rows` the values below them, and `table` holds those by column.
3. `cells` reads the numbers. `stamps` reads a column of times, each cell with `dates`.

An inverter log needs more, and `log` leads one table through steps 2 to 5:

1. `layouts` rearranges an export that is not a plain table.
2. `timing` finds the time columns, and `series` parts the rows of several devices or sensors.
3. The `selection` is what the owner's hints name, or some of the `vendors`' columns. Otherwise
   `finding` looks for it by how the values behave, helped by the columns' `names`.
4. `outputs` settles its unit, and whether it is power, energy or a counter, by `plausibility`.
5. `sources.meters` turns its values into the energy of each interval.
6. `production` joins the logs of all tables in the file.

A step that cannot decide raises AmbiguityError. `production` then tries each choice, so that the
owner is asked once, and `answers` puts them in order.
"""
