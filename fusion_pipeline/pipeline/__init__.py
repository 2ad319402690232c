"""The inbox and the services' answers go in, and the database's tables come out.

`ingest/` fills the raw tables. `stages/` says how each other table is computed, and `engine/` runs
the stages. `live.py` and `nowcast.py` forecast from the latest readings. `job.py`, one level up,
puts these steps in order.
"""
