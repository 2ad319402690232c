"""Where data comes from: the owner's `files` and web `services` go in, and frames come out.

Times are in UTC and energy is in kWh. Nothing here stores a row: `pipeline/ingest/` does that.
"""
