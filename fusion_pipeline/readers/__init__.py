"""Files in, canonical frames out: UTC periods with a start and an end, and energy in kWh.

The three readers are `production`, `weather` and `forecasts`. Each takes a `File`, and reads all of
it or raises InputError. They share these steps:

1. `sheets` turns the bytes into rows of text cells.
2. `header` finds the table among the rows, and `body` collects its cells into a `Table`.
3. `numbers` and `stamps` read the cells, the latter with `calendar` and `date_order`.
4. `periods` gives each stamp a start and an end.

An inverter log needs more. `layouts` rearranges the exports that are not tables. `recognition`
finds the output columns with the help of `vendors`, and `inverters` tells whose they are.
`outputs` reads each of them: `meaning` settles its unit and kind, and `intervals` and `counters`
turn its values into energy.
"""
