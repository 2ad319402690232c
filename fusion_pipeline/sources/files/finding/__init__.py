"""Finds the roof's output among a log's columns and series, by how they behave.

`candidates` puts each on one grid of days and hours, and `families` adds up phases and devices.
`daylight` holds a candidate against the day and the sun, `relations` against another, and
`household` against the home's flows. `verdicts` weighs all that with its name, and `choice` takes
one, asks, or says why there is none. `survey` leads through these steps.

Every limit here is set by judgement, and was tried with benchmarks/households.py.
"""
