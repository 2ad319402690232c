"""Fusion against real controllers. docs/guides/controllers.md says how to run it."""
