"""The first steps of the job: the inbox's files and the services' answers go in, raw tables out.

`inbox.py` reads the files. `services.py` decides which forecasts are due, and `fetching.py` asks
for them. `home_assistant.py` makes a log of the production that `home_assistant_copy.py` fetches.
Each outdates the days that rest on its new rows. `clock.py` decides which runs' rows count.
"""
