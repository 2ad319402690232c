"""Learned forecasters of hourly production, as scikit-learn estimators."""
