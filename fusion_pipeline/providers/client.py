"""Requests with time-outs and bounded retries, within a quota, that never show a key."""

import json
import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple
from urllib.parse import quote, quote_plus

import httpx

from fusion_pipeline.errors import FusionError

TIMEOUT_S = 30.0
PAUSES_S = (1.0, 4.0)
# A quota that frees up sooner is waited for.
MAX_WAIT_S = 65.0
MAX_ANSWER_BYTES = 50_000_000
KEY_VARIABLES = ("OPEN_METEO_API_KEY", "FORECAST_SOLAR_API_KEY", "SOLCAST_API_KEY")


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
    """With `resets`, the count starts afresh at each whole `period` in UTC, and does not slide."""

    calls: float
    period: timedelta
    resets: bool = False


def now() -> datetime:
    return datetime.now(UTC)


def next_whole(period: timedelta, moment: datetime) -> datetime:
    return moment + period - (moment - datetime.fromtimestamp(0, UTC)) % period


def key_from(variable: str) -> str:
    return os.environ.get(variable, "").strip()


def without_keys(text: str) -> str:
    for key in filter(None, map(key_from, KEY_VARIABLES)):
        for spelling in (key, quote(key, safe=""), quote_plus(key)):
            text = text.replace(spelling, "<key>")
    return text


def _hide_keys(record: logging.LogRecord) -> bool:
    record.msg, record.args = without_keys(record.getMessage()), ()
    return True


# httpx logs each URL, and two of the services take their key there.
logging.getLogger("httpx").addFilter(_hide_keys)


@dataclass
class Client:
    """`calls` starts as the service's recent calls, and gains those that are made.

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
        """The JSON of the answer."""
        for pause_s in (*PAUSES_S, None):
            self._wait_for_quota(cost)
            try:
                response, body = _request(url, parameters, headers)
            except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
                cause = f"cannot be reached ({type(error).__name__})"
                if not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout):
                    self.calls.append(Call(now(), cost))
            else:
                status = response.status_code
                retry_at = self._retry_at(response, body) if status == 429 else None
                self.calls.append(Call(now(), cost, retry_at))
                if status == 200:
                    return body
                cause = f"answered {status}: {without_keys(_reason(body))[:200]}"
                if status != 429 and status < 500:
                    refusal = ServiceUnavailableError if status in (401, 403) else ServiceError
                    raise refusal(f"{self.service} {cause}")
                if retry_at:
                    continue
            if pause_s is not None:
                time.sleep(pause_s)
        raise ServiceUnavailableError(f"{self.service} {cause}")

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Around code that takes an answer apart."""
        try:
            yield
        except (
            KeyError,
            IndexError,
            TypeError,
            ValueError,
            AttributeError,
            OverflowError,
        ) as error:
            cause = without_keys(repr(error))[:200]
            raise ServiceError(f"{self.service} gave an unexpected answer: {cause}") from None

    def _retry_at(self, response: httpx.Response, body: Any) -> datetime | None:
        try:
            retry_at = self.spent_until(body)
        except (KeyError, TypeError, ValueError, AttributeError):
            retry_at = None
        after_s = response.headers.get("retry-after", "")
        if not retry_at and after_s.isdecimal():
            retry_at = now() + timedelta(seconds=min(int(after_s), 86_400))
        return retry_at and min(retry_at, now() + timedelta(1))

    def _wait_for_quota(self, cost: float) -> None:
        moments = [call.retry_at for call in self.calls if call.retry_at]
        for quota in self.quotas:
            left = quota.calls - cost
            for call in reversed(self.calls):
                if (left := left - call.cost) < 0:
                    sliding = call.called_at + quota.period
                    moments.append(
                        next_whole(quota.period, call.called_at) if quota.resets else sliding
                    )
                    break
        free_at = max(moments, default=now())
        wait_s = (free_at - now()).total_seconds()
        if wait_s > MAX_WAIT_S:
            until = f"{free_at.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
            raise ServiceUnavailableError(f"{self.service}: the quota is spent until {until}")
        if wait_s > 0:
            time.sleep(wait_s)


def _request(
    url: str, parameters: dict[str, Any], headers: dict[str, str] | None
) -> tuple[httpx.Response, Any]:
    """The body is None if it is not JSON. An answer that trickles or never ends is cut off."""
    deadline, content = time.monotonic() + 2 * TIMEOUT_S, bytearray()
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


def _reason(body: Any) -> str:
    """Each service words its errors under other keys."""
    for key in ("response_status", "reason", "message", "text"):
        if isinstance(body, dict) and key in body:
            body = body[key]
    return body if isinstance(body, str) else "no reason given"
