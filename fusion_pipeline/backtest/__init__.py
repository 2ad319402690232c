"""Questions about results: the backtest, baselines, scores, checks and the overview."""
