"""HTTP connections that several requests share, which spares each of them a handshake."""

import ssl
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from http.cookiejar import CookieJar, DefaultCookiePolicy

import httpx

GetClient = Callable[[], httpx.Client]

_outer: ContextVar[GetClient | None] = ContextVar("connections", default=None)


@contextmanager
def shared_connections() -> Iterator[GetClient]:
    """Gives a function for the client of the outermost such block.

    The client is made on the first call, so that a bad proxy fails a request and not the block.
    """
    if of_outer := _outer.get():
        yield of_outer
        return
    with ExitStack() as stack:
        get_client = cache(lambda: stack.enter_context(_new_client()))
        stack.callback(_outer.reset, _outer.set(get_client))
        yield get_client


def _new_client() -> httpx.Client:
    # One site's cookies must not go with another's request.
    no_cookies = CookieJar(DefaultCookiePolicy(allowed_domains=[]))
    return httpx.Client(verify=_certificates(), cookies=no_cookies)


@cache
def _certificates() -> ssl.SSLContext:
    """Loading them can take longer than a request does, so it is done once."""
    return httpx.create_ssl_context()
