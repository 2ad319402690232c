"""What the log says of a roof as it is now: its level, what covers it, and its limits."""
