"""Requests to `fusion serve`."""

from http import HTTPStatus
from typing import Any
from urllib.parse import quote, urlsplit

from aiohttp import ClientError, ClientSession, ClientTimeout

from .forecast import Forecast

TIMEOUT_S = 20


class FusionError(Exception):
    """`key` names the config flow's text for the error, in translations/en.json."""

    key = "not_fusion"


class InvalidUrlError(FusionError):
    key = "invalid_url"


class UnreachableError(FusionError):
    key = "cannot_connect"


class TokenError(FusionError):
    key = "invalid_auth"


class HostRefusedError(FusionError):
    key = "host_refused"


class NoForecastError(FusionError):
    key = "no_forecast"


def base_url(text: str) -> str:
    """A typed address in one spelling, so that a site which is added twice is noticed."""
    try:
        parts = urlsplit(text.strip())
        has_address = bool(parts.hostname) and parts.port != 0
    except ValueError as error:
        raise InvalidUrlError from error
    if parts.scheme not in ("http", "https") or not has_address:
        raise InvalidUrlError
    # A password in the URL would end up in the log.
    if "@" in parts.netloc:
        raise InvalidUrlError
    return f"{parts.scheme}://{parts.netloc.lower()}{parts.path.rstrip('/')}"


class Client:
    """An empty token means that the server needs none."""

    def __init__(self, session: ClientSession, url: str, token: str) -> None:
        self._session = session
        self._url = url
        self._token = token

    async def site_ids(self) -> dict[str, str | None]:
        """Each site's id by its name. There is none before its first forecast."""
        not_fusion = FusionError(f"{self._url} is not Fusion")
        sites = await self._get("sites.json", if_missing=not_fusion)
        if not _is_table_of_sites(sites):
            raise not_fusion
        return {name: site.get("id") for name, site in sites.items()}

    async def forecast(self, site: str) -> Forecast:
        path = f"{quote(site, safe='')}/home-assistant.json"
        no_forecast = NoForecastError(f"Fusion has no forecast for {site} yet")
        export = await self._get(path, if_missing=no_forecast)
        try:
            return Forecast.from_export(export)
        except ValueError as error:
            raise FusionError(f"Fusion's forecast for {site} cannot be read: {error}") from error

    async def _get(self, path: str, if_missing: FusionError) -> Any:
        url = f"{self._url}/{path}"
        if not self._token.isprintable():
            raise TokenError("The token has a character that cannot be sent")
        headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        timeout = ClientTimeout(total=TIMEOUT_S)
        try:
            async with self._session.get(url, headers=headers, timeout=timeout) as response:
                _check_status(response.status, url, if_missing)
                return await response.json(content_type=None)
        except (ClientError, TimeoutError) as error:
            raise UnreachableError(f"{url} does not answer ({type(error).__name__})") from error
        except ValueError as error:
            raise FusionError(f"{url} is not JSON") from error


def _is_table_of_sites(answer: Any) -> bool:
    if not isinstance(answer, dict) or not answer:
        return False
    return all(isinstance(site, dict) and "stale_at" in site for site in answer.values())


def _check_status(status: int, url: str, if_missing: FusionError) -> None:
    if status == HTTPStatus.UNAUTHORIZED:
        raise TokenError("Fusion needs another token")
    if status == HTTPStatus.BAD_REQUEST:
        raise HostRefusedError(f"Fusion refuses the host name in {url}")
    if status == HTTPStatus.NOT_FOUND:
        raise if_missing
    if status == HTTPStatus.SERVICE_UNAVAILABLE:
        raise NoForecastError("Fusion has no forecast yet")
    if status != HTTPStatus.OK:
        raise UnreachableError(f"{url} answers with status {status}")
