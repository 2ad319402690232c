"""Web services: requests go out within each quota, and the answers come back as frames.

`interface.py` says what a service must offer, and `client.py` makes its requests. Each other file
is one service, with its entry in `config/services.py`.
"""
