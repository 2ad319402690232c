"""Requests with time-outs and bounded retries, within a quota, that never show a key."""

import json
import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import quote, quote_plus

import httpx

from fusion_pipeline.errors import FusionError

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

KEY_VARIABLES = (
    "OPEN_METEO_API_KEY",
    "FORECAST_SOLAR_API_KEY",
    "SOLCAST_API_KEY",
    "HOME_ASSISTANT_TOKEN",
)
# Code that takes an answer apart raises one of these if the answer has another shape.
_SHAPE_ERRORS = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError)


class ServiceError(FusionError):
    """A request gave nothing that can be used."""


class ServiceUnavailableError(ServiceError):
    """The service is down or its quota is spent, so further requests are pointless for now."""


class Call(NamedTuple):
    """A request, what it counted for, and when the service said to come back."""

    called_at: datetime
    cost: float
    retry_at: datetime | None = None


class Quota(NamedTuple):
    """So many `calls` in any stretch of the length `period`.

    With `resets`, the count starts afresh at each whole `period` in UTC, and does not slide.
    """

    calls: float
    period: timedelta
    resets: bool = False


def now() -> datetime:
    """The present moment in UTC."""
    return datetime.now(UTC)


def next_whole(period: timedelta, moment: datetime) -> datetime:
    """The first whole `period` in UTC after `moment`, such as the next midnight for a day."""
    into_period = (moment - datetime.fromtimestamp(0, UTC)) % period
    return moment + period - into_period


def key_from(variable: str) -> str:
    """The key in this environment variable. It is empty if there is none."""
    return os.environ.get(variable, "").strip()


def without_keys(text: str) -> str:
    """`text` with each service's key replaced by "<key>", also where it is spelled as in a URL."""
    for variable in KEY_VARIABLES:
        key = key_from(variable)
        if not key:
            continue
        for spelling in (key, quote(key, safe=""), quote_plus(key)):
            text = text.replace(spelling, "<key>")
    return text


def _hide_keys(record: logging.LogRecord) -> bool:
    record.msg = without_keys(record.getMessage())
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

    `calls` starts as the service's recent calls, and gains those that are made.
    `spent_until` reads the body of a 429: when the quota returns, or None if a retry may help.
    """

    service: str
    quotas: tuple[Quota, ...]
    spent_until: Callable[[Any], datetime | None]
    calls: list[Call] = field(default_factory=list)

    def get(
        self,
        url: str,
        parameters: dict[str, Any],
        cost: float = 1.0,
        headers: dict[str, str] | None = None,
    ) -> Any:
        """The JSON of the answer, or None if it is not JSON. The call counts `cost` for a quota.

        Raises ServiceError if the request is refused, or has failed on every try.
        """
        # No pause follows the last try.
        for pause_s in (*PAUSES_S, None):
            self._wait_for_quota(cost)
            retry_at = None
            try:
                response, body = _request(url, parameters, headers)
            except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
                failure = f"{self.service} cannot be reached ({type(error).__name__})"
                may_have_arrived = not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
                if may_have_arrived:
                    self.calls.append(Call(now(), cost))
            else:
                status = response.status_code
                if status == HTTPStatus.TOO_MANY_REQUESTS:
                    retry_at = self._retry_at(response, body)
                self.calls.append(Call(now(), cost, retry_at))
                if status == HTTPStatus.OK:
                    return body
                failure = f"{self.service} answered {status}: {fit_to_show(_reason(body))}"
                _raise_if_refused(status, failure)
            # If the service has said when to come back, the wait for its quota is the pause.
            if pause_s is not None and retry_at is None:
                time.sleep(pause_s)
        raise ServiceUnavailableError(failure)

    def reading(self) -> AbstractContextManager[None]:
        """`reading_answer` for this service."""
        return reading_answer(self.service)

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
            room_at = _room_at(quota, self.calls, cost)
            if room_at is not None:
                blocked_until.append(room_at)
        free_at = max(blocked_until, default=now())
        wait_s = (free_at - now()).total_seconds()
        if wait_s > MAX_WAIT_S:
            until = f"{free_at.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
            raise ServiceUnavailableError(f"{self.service}: the quota is spent until {until}")
        if wait_s > 0:
            time.sleep(wait_s)


def _room_at(quota: Quota, calls: list[Call], cost: float) -> datetime | None:
    """When the newest call that leaves no room for `cost` stops counting; None if all fit."""
    room = quota.calls - cost
    for call in reversed(calls):
        room -= call.cost
        if room < 0:
            if quota.resets:
                return next_whole(quota.period, call.called_at)
            return call.called_at + quota.period
    return None


def _request(
    url: str, parameters: dict[str, Any], headers: dict[str, str] | None
) -> tuple[httpx.Response, Any]:
    """The response and its JSON, or None. An answer that trickles or never ends is cut off."""
    deadline = time.monotonic() + 2 * TIMEOUT_S
    content = bytearray()
    with httpx.stream(
        "GET", url, params=parameters, headers=headers, timeout=TIMEOUT_S
    ) as response:
        for chunk in response.iter_bytes():
            content += chunk
            if time.monotonic() > deadline or len(content) > MAX_ANSWER_BYTES:
                raise httpx.ReadTimeout("the answer does not end")
    try:
        return response, json.loads(content)
    except ValueError:
        return response, None


def _raise_if_refused(status: int, message: str) -> None:
    """Raises unless the service is busy or down, since only then can another try help."""
    if status == HTTPStatus.TOO_MANY_REQUESTS or status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        return
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        raise ServiceUnavailableError(message)
    raise ServiceError(message)


def _reason(body: Any) -> str:
    """The text of an error. Each service nests it under some of these keys, in this order."""
    for key in ("response_status", "reason", "message", "text"):
        if isinstance(body, dict) and key in body:
            body = body[key]
    return body if isinstance(body, str) else "no reason given"


def fit_to_show(cause: str) -> str:
    """A service's or a library's own words, cut short and without any key."""
    return without_keys(cause)[:MAX_CAUSE_CHARACTERS]
