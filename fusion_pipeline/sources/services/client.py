"""HTTP requests with time-outs and bounded retries, within a quota, that never show a key.

Requests in one `shared_connections` block share connections, which spares each a handshake.
"""

import json
import logging
import os
import re
import ssl
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import cache
from http import HTTPStatus
from http.cookiejar import CookieJar, DefaultCookiePolicy
from typing import Any, NamedTuple
from urllib.parse import quote, quote_plus

import httpx

from fusion_pipeline.config.services import SERVICES, Service
from fusion_pipeline.util.errors import FusionError

# These limits are set by judgement: they ride out a hiccup, and keep a run from hanging.
TIMEOUT_S = 30.0
# A request is tried again after each of these pauses.
PAUSES_S = (1.0, 4.0)
# A quota that frees up sooner is waited for, which includes any quota by the minute.
MAX_WAIT_S = 65.0
# A service that says to stay away for longer is asked again after this.
MAX_RETRY_AFTER_S = 86_400
MAX_ANSWER_BYTES = 50_000_000
MAX_CAUSE_CHARACTERS = 200

# Code that takes an answer apart raises one of these if the answer has another shape.
_SHAPE_ERRORS = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError)


class Call(NamedTuple):
    """A request, what it counted for, and when the service said to come back.

    `refused_with` is the status of an answer that asking again will not soon change.
    """

    called_at: datetime
    cost: float
    retry_at: datetime | None = None
    refused_with: int | None = None


class Quota(NamedTuple):
    """So many `calls` in any stretch of the length `period`.

    With `resets`, the count starts afresh at each whole `period` in UTC, and does not slide.
    """

    calls: float
    period: timedelta
    resets: bool = False

    def room_at(self, calls: list[Call], cost: float) -> datetime | None:
        """When the newest call that leaves no room for `cost` stops counting; None if all fit."""
        room = self.calls - cost
        for call in reversed(calls):
            room -= call.cost
            if room < 0:
                if self.resets:
                    return next_whole(self.period, call.called_at)
                return call.called_at + self.period
        return None


def next_whole(period: timedelta, moment: datetime) -> datetime:
    """The first whole `period` in UTC after `moment`, such as the next midnight for a day."""
    into_period = (moment - datetime.fromtimestamp(0, UTC)) % period
    return moment + period - into_period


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


class ServiceError(FusionError):
    """A request gave nothing that can be used."""


class ServiceUnavailableError(ServiceError):
    """The service is down or its quota is spent, so further requests are pointless for now."""


class RequestFailedError(ServiceError):
    """The service was reached, and failed. It may be down, or fail at this request alone."""


class Refusal(NamedTuple):
    """An answer of this status, with this word in its reason, is not worth asking for again soon.

    During the `pause`, the `advice` is repeated.
    """

    status: int
    word: str
    advice: str
    pause: timedelta


class _Failure(NamedTuple):
    """A failed request that may be tried again, and the error to raise once it is given up."""

    error: ServiceError
    retry_at: datetime | None = None
    is_busy: bool = False


def now() -> datetime:
    """The present moment in UTC."""
    return datetime.now(UTC)


def clock_error(headers: Mapping[str, str]) -> timedelta | None:
    """How far this computer's clock is ahead, by an answer that has just come; None if it is mute.

    A cache may keep the `Date` of the first answer or give its own, so `Age` leaves a range.
    """
    try:
        dated = parsedate_to_datetime(headers.get("Date", ""))
        age = timedelta(seconds=max(int(headers.get("Age", 0)), 0))
        ahead = now() - dated.replace(tzinfo=dated.tzinfo or UTC)
        return min(ahead, max(ahead - age, timedelta()))
    except (ValueError, OverflowError):
        return None


def api_key(service: Service) -> str:
    """The service's key, from the environment. It is empty if there is none."""
    return os.environ.get(service.key_variable, "").strip()


def _without_keys(text: str) -> str:
    """`text` with each service's key replaced by "<key>", also where it is spelled as in a URL."""
    for service in SERVICES:
        key = api_key(service)
        if not key:
            continue
        for spelling in (key, quote(key, safe=""), quote_plus(key)):
            text = text.replace(spelling, "<key>")
    return text


def _hide_keys(record: logging.LogRecord) -> bool:
    record.msg = _without_keys(record.getMessage())
    record.args = ()
    return True


# httpx logs each URL, and two of the services take their key there.
logging.getLogger("httpx").addFilter(_hide_keys)
# Home Assistant's client logs each message that it receives, and a refusal may quote the token.
logging.getLogger("hass_client").addFilter(_hide_keys)


@contextmanager
def reading_answer(service: str) -> Iterator[None]:
    """Wraps code that takes an answer apart, so that an odd answer raises ServiceError."""
    try:
        yield
    except _SHAPE_ERRORS as error:
        cause = fit_to_show(repr(error))
        raise ServiceError(f"{service} gave an unexpected answer: {cause}") from None


@dataclass
class Client:
    """Makes the requests to one service.

    `calls` starts as the recent calls of this `account` at the service, and gains those that are
    made. `spent_until` reads the body of a 429: when the quota returns, or None if the service is
    only busy. Then it is tried again after each of `busy_pauses_s`, if it has any of its own.
    Without `may_retry`, a request that it fails at gets one try. `clock_errors` gains what each
    answer says of this computer's clock.
    """

    service: str
    quotas: tuple[Quota, ...]
    spent_until: Callable[[Any], datetime | None]
    refusals: tuple[Refusal, ...] = ()
    account: str = ""
    busy_pauses_s: tuple[float, ...] = ()
    counts_failures: bool = True
    calls: list[Call] = field(default_factory=list)
    may_retry: bool = True
    clock_errors: list[timedelta] = field(default_factory=list)

    def get(
        self,
        url: str,
        parameters: dict[str, Any],
        cost: float = 1.0,
        headers: dict[str, str] | None = None,
    ) -> Any:
        """The JSON of the answer. The call counts `cost` for a quota.

        Raises ServiceError if the request is refused, or has failed on every try.
        """
        self._raise_if_paused()
        pauses_s = iter(PAUSES_S)
        busy_pauses_s = iter(self.busy_pauses_s) if self.busy_pauses_s else pauses_s
        while True:
            self._wait_for_quota(cost)
            outcome = self._try(url, parameters, cost, headers)
            if not isinstance(outcome, _Failure):
                return outcome
            pause_s = next(busy_pauses_s if outcome.is_busy else pauses_s, None)
            is_last_try = isinstance(outcome.error, RequestFailedError) and not self.may_retry
            if pause_s is None or is_last_try:
                raise outcome.error
            # If the service has said when to come back, the wait for its quota is the pause.
            if outcome.retry_at is None:
                time.sleep(pause_s)

    def reading(self) -> AbstractContextManager[None]:
        """`reading_answer` for this service."""
        return reading_answer(self.service)

    def _try(
        self, url: str, parameters: dict[str, Any], cost: float, headers: dict[str, str] | None
    ) -> dict[str, Any] | _Failure:
        """Makes one request, and adds it to `calls`."""
        failure_cost = cost if self.counts_failures else 0
        try:
            response, body = _request(url, parameters, headers)
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            may_have_arrived = not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
            if may_have_arrived:
                self.calls.append(Call(now(), failure_cost))
            kind = RequestFailedError if may_have_arrived else ServiceUnavailableError
            return _Failure(kind(f"{self.service} cannot be reached ({type(error).__name__})"))

        status = response.status_code
        # A server's error page often comes from a proxy, with that one's clock.
        if not response.is_server_error and (ahead := clock_error(response.headers)) is not None:
            self.clock_errors.append(ahead)
        if status == HTTPStatus.OK:
            self.calls.append(Call(now(), cost))
            if isinstance(body, dict) and not body.get("error"):
                return body
            # A service that fails while it answers has already sent its status.
            message = f"{self.service} gave an unexpected answer: {_reason(body)}"
            return _Failure(RequestFailedError(message))

        is_too_many = status == HTTPStatus.TOO_MANY_REQUESTS
        retry_at = self._retry_at(response, body) if is_too_many else None
        self.calls.append(Call(now(), failure_cost, retry_at))
        message = f"{self.service} answered {status}: {_reason(body)}"
        self._raise_if_refused(status, _reason(body), message)
        kind = ServiceUnavailableError if is_too_many else RequestFailedError
        return _Failure(kind(message), retry_at, is_busy=is_too_many and retry_at is None)

    def _raise_if_refused(self, status: int, reason: str, message: str) -> None:
        """Raises unless the service is busy or down, since only then can another try help."""
        for refusal in self.refusals:
            if status == refusal.status and refusal.word in reason.lower():
                self.calls.append(Call(now(), 0, refused_with=status))
                raise ServiceUnavailableError(f"{message.rstrip('.')}; {refusal.advice}")
        if status == HTTPStatus.TOO_MANY_REQUESTS or status >= HTTPStatus.INTERNAL_SERVER_ERROR:
            return
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise ServiceUnavailableError(message)
        raise ServiceError(message)

    def _raise_if_paused(self) -> None:
        for refusal in self.refusals:
            for call in self.calls:
                if call.refused_with == refusal.status and call.called_at + refusal.pause > now():
                    answered = f"answered {refusal.status} at {_in_utc(call.called_at)}"
                    raise ServiceUnavailableError(f"{self.service} {answered}; {refusal.advice}")

    def _retry_at(self, response: httpx.Response, body: Any) -> datetime | None:
        """When a 429 says to come back, in its body or else its header; None if it does not."""
        try:
            retry_at = self.spent_until(body)
        except (KeyError, TypeError, ValueError, AttributeError):
            retry_at = None
        if retry_at is None:
            header = response.headers.get("retry-after", "")
            if not header.isdecimal():
                return None
            retry_at = now() + timedelta(seconds=min(int(header), MAX_RETRY_AFTER_S))
        return min(retry_at, now() + timedelta(seconds=MAX_RETRY_AFTER_S))

    def _wait_for_quota(self, cost: float) -> None:
        """Sleeps until a call of this cost is allowed, or raises if that would take long."""
        blocked_until = [call.retry_at for call in self.calls if call.retry_at]
        for quota in self.quotas:
            room_at = quota.room_at(self.calls, cost)
            if room_at is not None:
                blocked_until.append(room_at)
        free_at = max(blocked_until, default=now())
        wait_s = (free_at - now()).total_seconds()
        if wait_s > MAX_WAIT_S:
            until = _in_utc(free_at)
            raise ServiceUnavailableError(f"{self.service}: the quota is spent until {until}")
        if wait_s > 0:
            time.sleep(wait_s)


def _in_utc(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def _request(
    url: str, parameters: dict[str, Any], headers: dict[str, str] | None
) -> tuple[httpx.Response, Any]:
    """The response, and its JSON or else its text. An answer that does not end is cut off."""
    deadline = time.monotonic() + 2 * TIMEOUT_S
    content = bytearray()
    with (
        shared_connections() as http,
        http().stream(
            "GET", url, params=parameters, headers=headers, timeout=TIMEOUT_S
        ) as response,
    ):
        for chunk in response.iter_bytes():
            content += chunk
            if time.monotonic() > deadline or len(content) > MAX_ANSWER_BYTES:
                raise httpx.ReadTimeout("the answer does not end")
    text = content.decode(errors="replace")
    try:
        # Open-Meteo writes a bare nan as the latitude of a model without data.
        return response, json.loads(re.sub(r'(?<=":)\s*-?nan\b', "null", text))
    except ValueError:
        return response, text


def _reason(body: Any) -> str:
    """The text of an error. Each service nests it under some of these keys, in this order."""
    for key in ("response_status", "reason", "message", "text"):
        if isinstance(body, dict) and key in body:
            body = body[key]
    words = body.split() if isinstance(body, str) else []
    return fit_to_show(" ".join(words)) or "no reason given"


def fit_to_show(cause: str) -> str:
    """A service's or a library's own words, cut short and without any key."""
    return _without_keys(cause)[:MAX_CAUSE_CHARACTERS]
