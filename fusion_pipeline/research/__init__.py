"""Three published forecasters, a folder for each paper: `alhm`, `res2_elm` and `xgb_lstm`.

Each forecasts a day ahead from `hourly_features`, and nowcasts from a site's latest readings.
Both come out per kWp. `nowcast_inputs` and `nowcaster` have what the three nowcasts share.
"""
