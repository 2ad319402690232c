"""Files in, canonical frames out: UTC periods with a start and an end, and energy in kWh.

A reader takes a file's content, the name to call it by in messages and the site's time zone.
It reads the whole file or raises InputError.
"""
