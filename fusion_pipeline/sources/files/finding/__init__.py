"""A log's columns and series go in, and those that hold the roof's output come out.

A candidate is a column or series that may be the output, or a sum of several. `candidates` puts
each on one grid of days and hours, and compares it with daylight. `relations` compares it with the
others, and adds up phases and devices. `choice` weighs all that with its name, and decides.

Every limit here is set by judgement, and was tried with benchmarks/households.py.
"""
