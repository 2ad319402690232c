"""Fusion against a real Home Assistant. docs/home-assistant.md says how to run it."""
