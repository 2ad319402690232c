"""Our own numerics: weather features and past production go in, and forecasts with bands come out.

`learned_model` is the AI forecaster, which `walk_forward` refits as days pass. `registry` finds it,
or a research model, by name. `correction` adjusts the blend, `bands` gives the quantiles, `leads`
the forecasts of later days, `quarters` shares hours out, and `intraday` updates today's forecast
from its readings.
"""
