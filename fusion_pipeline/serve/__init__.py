"""The processes of a home: its settings go in, and runs, Dagster's UI and HTTP answers come out.

`launch.py` makes one run, and `commands.py` sees to it that such a run ends. `keeper.py` keeps
`daemon.py` running, which makes the scheduled ones.
`webserver.py` is Dagster's UI. `http.py` serves the exports without opening the database:
`access.py` says to whom, `published.py` reads them, and `solcast.py` answers as Solcast does.
`backup.py` and `restore.py` do what their commands say, and `backup_keeper.py` has one made daily.
"""
