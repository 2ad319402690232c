"""Compares stored forecasts with measured production, and gives scores and problems.

`results` reads the two side by side, and `metrics` scores them. `league` compares the forecasters,
and `live_scores` scores the live forecast. `checks`, `scores`, `odd_hours` and `overview` put what
is wrong into sentences. `reasons`, `portrait` and `losses` tell why a day is as it is, and what is
known of the roof.
"""
