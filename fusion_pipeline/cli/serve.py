"""`fusion serve`"""

import sys
from typing import Annotated

import typer

from fusion_pipeline.cli.options import DEFAULT_HOME, HomeOption
from fusion_pipeline.errors import FusionError


def serve(
    home_path: HomeOption = DEFAULT_HOME,
    host: Annotated[
        str, typer.Option(help="The address to listen on. Any but loopback needs FUSION_TOKEN.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 8321,
) -> None:
    """Keep the forecast current, and serve the report and the exports."""
    from fusion_pipeline.assets.instance import as_only_server
    from fusion_pipeline.cli.standing import keep_daemon_until, noting_stop_signals
    from fusion_pipeline.config import Home
    from fusion_pipeline.serve.access import take_token
    from fusion_pipeline.serve.server import answering, listen, url_of

    home = Home.load(home_path)
    token = take_token()
    with (
        noting_stop_signals() as is_stopped,
        as_only_server(home),
        listen(host, port, token) as listener,
        answering(home, listener, token) as server,
    ):
        print(f"Serving {home.path} at {url_of(listener)} (Ctrl-C stops it)", file=sys.stderr)
        keep_daemon_until(lambda: is_stopped() or not server.is_alive(), home, gives_way=False)
        if not is_stopped():
            raise FusionError("the HTTP server has ended by itself")
