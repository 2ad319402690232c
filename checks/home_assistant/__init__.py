"""Fusion against a real Home Assistant. docs/guides/home-assistant.md says how to run it."""
