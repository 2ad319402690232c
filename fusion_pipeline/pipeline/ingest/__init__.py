"""From the inbox and the forecast services into the raw tables."""
