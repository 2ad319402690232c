"""What Dagster's UI shows: a home goes in, and its `Definitions` come out of `factory.py`.

The assets and their checks are made from `job.STEPS`. Beside them stand the schedules, the sensor
and the resources.
"""
