"""The first steps of the job: the inbox's files and the services' answers go in, raw tables out.

`inbox.py` reads the files that `folders.py` lists. `weather_service.py` and `forecast_services.py`
decide what is due, and `fetching.py` asks for it. `home_assistant.py` fetches production. Each
marks as out of date the days that rest on the rows which it has changed.
"""
