"""Our own numerics: weather features and past production go in, and forecasts with bands come out.

`learned_model` is the AI forecaster, which `walk_forward` refits as days pass. `registry` finds it,
or a research model, by name. Until it has learned, `physics_calibration` serves. `correction`
adjusts the blend, and `pooling` joins it with outside forecasts. `bands` and `hourly_bands` give
the quantiles, `leads` the forecasts of later days, `quarters` shares hours out, and `intraday`
updates today's forecast from its readings.
"""
