"""Small helpers for arrays, frames, days, hours, quantile levels, text, progress and errors."""
