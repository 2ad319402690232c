"""Frames go into a home's DuckDB file and come out of it, and models into its cache.

All SQL is here. `schema` declares the tables, `database` opens the file, and `session` reads and
writes any table. The other modules have the queries of one subject each.
"""
