"""Files in, canonical frames out: UTC periods with a start and an end, and energy in kWh.

A reader takes a `File`, and reads all of it or raises InputError.
"""
