"""Forecast services over HTTP: requests within each quota, and answers as canonical frames."""
