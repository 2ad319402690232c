"""Dagster: assets, checks, the job and the schedule. Wiring only."""
