"""Quality control of production logs.

In go the logged intervals of a site's files and inverters, and its hours with their clear sky. Out
of `assessment.assess` come the energy of each hour and day, what was curtailed, and why a day is
not to be trained on. `problems` then warns of a log that is misread as a whole.
"""
