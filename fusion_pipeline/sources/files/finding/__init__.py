"""A log's columns and series go in, and those that hold the roof's output come out.

A candidate is a column or series that may be the output, or a sum of several. `candidates` puts
each on one grid of days and hours, and compares it with daylight. `relations` compares it with the
others, and adds up phases and devices. `rating` weighs all that with its name. `choice` decides,
and `ranking` orders the answers where it asks. `agreement` checks the result against the table's
other measures, and `batteries` finds the yields that include a battery. All look at a `survey`.

Every limit here is set by judgement, and was tried with benchmarks/households.py.
"""
