"""Stages and a request go in, and up-to-date rows in the database come out.

`stage.py` says what a stage declares, `planning.py` finds the days to compute, and `runner.py` has
`workers.py` compute them. The engine is handed its stages, and knows none in particular.
"""
