"""Answers the calls of Solcast's rooftop API from each site's `home-assistant.json`.

A client may misplace its key in the address, so no answer repeats any part of a request.
"""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import quote

from pydantic import AwareDatetime, BaseModel, Field, ValidationError
from starlette.datastructures import QueryParams
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from fusion_pipeline.serve.published import Issue, Published

PREFIX = "/rooftop_sites"
PATH_ENDINGS = ("", "/", ".json")
DEFAULT_HOURS = "48"
DEFAULT_PERIOD = "PT30M"
PERIOD_MINUTES = {"PT30M": 30, "PT60M": 60, "PT1H": 60}
# Predbat insists on the seven decimals.
STAMP_FORMAT = "%Y-%m-%dT%H:%M:%S.0000000Z"
ERROR_CODES = {400: "BadRequest", 404: "NotFound", 503: "ServiceUnavailable"}

Answer = dict[str, Any]


class RefusedError(Exception):
    """A call that is answered with an HTTP status and its cause."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Period(BaseModel):
    """The forecast and its P10 and P90, each as mean kW."""

    period_start: AwareDatetime
    pv_estimate: float
    pv_estimate10: float
    pv_estimate90: float


class Export(Issue):
    """What is read of `home-assistant.json`."""

    half_hours: list[Period] = Field(alias="detailedForecast")
    hours: list[Period] = Field(alias="detailedHourly")


class Query(NamedTuple):
    """How far from now a client asks, and for periods of which length."""

    horizon: timedelta
    minutes: int


def routes(published: Published) -> list[Route]:
    """No path has two parts, so none hides the exports of a site named `rooftop_sites`."""
    calls = {
        PREFIX: _sites,
        PREFIX + "/{site}/forecasts": _forecasts,
        PREFIX + "/{site}/estimated_actuals": _estimated_actuals,
    }
    return [
        Route(path + ending, partial(_respond, call, published))
        for path, call in calls.items()
        for ending in PATH_ENDINGS
    ]


def _respond(
    call: Callable[[Published, Request], Answer], published: Published, request: Request
) -> Response:
    try:
        if request.query_params.get("format", "json").lower() != "json":
            raise RefusedError(400, "format must be json.")
        return JSONResponse(call(published, request))
    except RefusedError as error:
        status = {"error_code": ERROR_CODES[error.status], "message": str(error), "errors": []}
        return JSONResponse({"response_status": status}, error.status)


def _sites(published: Published, request: Request) -> Answer:
    """Their names, and nothing of their place or size."""
    sites = [
        {
            "name": name,
            # Clients put the id into a path as it is.
            "resource_id": quote(name, safe=""),
            # The Solcast integration for Home Assistant needs the key, but no value.
            "azimuth": None,
        }
        for name in _site_names(published)
    ]
    return {"sites": sites, "page_count": 1, "current_page": 1, "total_records": len(sites)}


def _forecasts(published: Published, request: Request) -> Answer:
    """The periods from the running one on."""
    now = datetime.now(UTC)
    query = _parse_query(request.query_params)
    periods = _periods_by_end(published, request.path_params["site"], query.minutes, now)
    rows = [
        period.model_dump(exclude={"period_start"}) | _timing(end, query.minutes)
        for end, period in periods.items()
        if now < end and period.period_start < now + query.horizon
    ]
    return {"forecasts": rows}


def _estimated_actuals(published: Published, request: Request) -> Answer:
    """The periods that have ended, newest first. The export has none from before its first day."""
    now = datetime.now(UTC)
    query = _parse_query(request.query_params)
    periods = _periods_by_end(published, request.path_params["site"], query.minutes, now)
    rows = [
        {"pv_estimate": period.pv_estimate} | _timing(end, query.minutes)
        for end, period in reversed(periods.items())
        if now - query.horizon < end <= now
    ]
    return {"estimated_actuals": rows}


def _parse_query(parameters: QueryParams) -> Query:
    hours = parameters.get("hours", DEFAULT_HOURS)
    if not re.fullmatch(r"[1-9][0-9]{0,3}", hours):
        raise RefusedError(400, "hours must be a whole number from 1 to 9999.")
    period = parameters.get("period", DEFAULT_PERIOD).upper()
    if period not in PERIOD_MINUTES:
        raise RefusedError(400, "period must be PT30M or PT60M.")
    return Query(timedelta(hours=int(hours)), PERIOD_MINUTES[period])


def _site_names(published: Published) -> list[str]:
    names = list(published.sites())
    if not names:
        raise RefusedError(503, "There is no forecast yet.")
    return names


def _periods_by_end(
    published: Published, site: str, minutes: int, now: datetime
) -> dict[datetime, Period]:
    """Solcast's answers do not tell their age, so a stale forecast is refused."""
    if site not in _site_names(published):
        raise RefusedError(404, "No site has this id. /rooftop_sites lists them.")
    content = published.read(site, "home-assistant.json")
    if content is None:
        raise RefusedError(503, "The site has no forecast yet.")
    try:
        export = Export.model_validate_json(content)
    except ValidationError:
        raise RefusedError(503, "The site's home-assistant.json is damaged.") from None
    if problem := export.problem_of_age(now):
        raise RefusedError(503, problem.message)
    periods = export.hours if minutes == 60 else export.half_hours
    return {period.period_start + timedelta(minutes=minutes): period for period in periods}


def _timing(end: datetime, minutes: int) -> dict[str, str]:
    return {"period_end": end.astimezone(UTC).strftime(STAMP_FORMAT), "period": f"PT{minutes}M"}
