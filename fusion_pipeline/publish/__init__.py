"""Turns the stored forecasts into files: `exports` for other programs, and `report` for people."""
