"""The state of a roof, inferred from its production.

In go arrays by day: production, and the clear-sky and weather forecasts. Out come the performance
index and its change points (`performance`), the chance of snow or an outage (`obstruction`), both
followed from day to day (`state`), and the most that the roof can give (`limits`). From its
logged hours come its angles (`orientation`) and its horizon (`shade`), followed by `geometry`.
"""
