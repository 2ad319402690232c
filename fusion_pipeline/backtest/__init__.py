"""The backtest: a home's history, run in memory through the same steps as a daily run.

In goes a home. Out comes a row for each site and day, with the forecast, the production and the
baselines to compare with. `evaluation` scores these rows.
"""
