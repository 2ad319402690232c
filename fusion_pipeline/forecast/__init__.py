"""Our own numerics: weather features and past production go in, and forecasts with bands come out.

The learned (AI) forecast: `features` of each hour, the `roof_model` and the forests of `ensemble`,
which `walk_forward` refits as days pass. `registry` finds this or a research model by its name.
`correction` adjusts the blend, `bands` gives the quantiles, `leads` the forecasts of later days,
and `intraday` updates today's forecast from its readings.
"""
