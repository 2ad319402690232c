"""Small helpers: arrays, frames, days, hours, quantiles, text, progress, heartbeats and errors."""
