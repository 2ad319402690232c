"""Small helpers that know nothing of forecasting: arrays, frames, days, hours, text, errors."""
