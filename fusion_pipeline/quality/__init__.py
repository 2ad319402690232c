"""From logged intervals to daily production, and which days can be learned from."""
