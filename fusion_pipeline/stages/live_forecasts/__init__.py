"""`live_forecasts`: the coming days as they look at one moment."""
