"""Blocking commands with time-outs, on top of hass-client's asynchronous WebSocket."""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from datetime import timedelta
from typing import Any

import aiohttp
from hass_client import HomeAssistantClient
from hass_client.exceptions import (
    AuthenticationFailed,
    BaseHassClientError,
    CannotConnect,
    FailedCommand,
)

from fusion_pipeline.sources.services.client import (
    ServiceError,
    ServiceUnavailableError,
    clock_error,
    fit_to_show,
)

# The library raises the last three if what greets it is not Home Assistant.
_CONNECTION_ERRORS = (
    BaseHassClientError,
    aiohttp.ClientError,
    OSError,
    KeyError,
    TypeError,
    ValueError,
)
# A server that has stopped answering is not waited for to say goodbye.
CLOSE_TIMEOUT_S = 1.0


class Socket:
    """A connection to the server at an http or https URL. Whoever makes one must close it.

    Nothing is tried twice: Home Assistant can ban an address for failed logins, and the next run
    fetches what this one missed. Once it is open, `clock_error` is what the server's greeting says
    of this computer's clock.
    """

    def __init__(self, url: str, timeout_s: float) -> None:
        self._url = url
        self._timeout_s = timeout_s
        self.clock_error: timedelta | None = None
        # With a factory, the runner leaves the thread's own event loop alone.
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._session: aiohttp.ClientSession | None = None
        self._client: HomeAssistantClient | None = None
        self._listener: asyncio.Task[None] | None = None

    def open(self, token: str) -> None:
        """Connects and logs in."""
        self._wait_for(self._open(token), "the login")

    def ask(self, command: str, **fields: Any) -> Any:
        """The result of a command."""
        assert self._client is not None
        return self._wait_for(self._client.send_command(command, **fields), command)

    def close(self) -> None:
        """Ends the connection, in whatever state it is."""
        with self._runner:
            self._runner.run(self._close())

    async def _open(self, token: str) -> None:
        address = "ws" + self._url.removeprefix("http") + "/api/websocket"
        # The library does not hand on the headers of the handshake.
        tracing = aiohttp.TraceConfig()
        tracing.on_request_end.append(self._note_date)
        self._session = aiohttp.ClientSession(trace_configs=[tracing])
        self._client = HomeAssistantClient(address, token, self._session)
        await self._client.connect()
        self._listener = asyncio.create_task(self._client.start_listening())

    async def _note_date(
        self, session: object, context: object, request: aiohttp.TraceRequestEndParams
    ) -> None:
        self.clock_error = clock_error(request.response.headers)

    async def _close(self) -> None:
        if self._client is not None:
            with suppress(*_CONNECTION_ERRORS):
                await asyncio.wait_for(self._client.disconnect(), CLOSE_TIMEOUT_S)
        if self._session is not None:
            await self._session.close()
        if self._listener is not None:
            self._listener.cancel()
            # If the listener failed, the command that waited for it has already said so.
            await asyncio.gather(self._listener, return_exceptions=True)

    def _wait_for(self, work: Coroutine[Any, Any, Any], what: str) -> Any:
        """The result of `work`. Its error is not chained, since that may hold the token."""
        server = f"Home Assistant at {self._url}"
        kind: type[ServiceError] = ServiceUnavailableError
        try:
            return self._runner.run(asyncio.wait_for(work, self._timeout_s))
        except TimeoutError:
            message = f"{server} did not answer {what} within {self._timeout_s:g} s"
        except asyncio.CancelledError:
            # The library cancels the commands that wait when the connection ends.
            message = f"{server} broke off the connection during {what}"
        except AuthenticationFailed as error:
            message = f"{server} refused the token in HOME_ASSISTANT_TOKEN: {_cause(error)}"
        except CannotConnect as error:
            message = f"{server} cannot be reached: {_cause(error)}"
        except FailedCommand as error:
            kind = ServiceError
            message = f"{server} refused {what}: {_cause(error)}"
        except _CONNECTION_ERRORS as error:
            message = f"{server} failed during {what}: {_cause(error)}"
        raise kind(message)


def _cause(error: Exception) -> str:
    return fit_to_show(str(error) or type(error).__name__)
