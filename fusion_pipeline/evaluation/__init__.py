"""Scores of forecasts against measured production."""
