"""The dialogs that add a site, and that ask for a new token."""

from collections.abc import Mapping
from typing import Any

import voluptuous as vol
from homeassistant.config_entries import ConfigFlow, ConfigFlowResult
from homeassistant.helpers.aiohttp_client import async_get_clientsession
from homeassistant.helpers.selector import TextSelector, TextSelectorConfig, TextSelectorType

from .client import Client, FusionError, base_url
from .const import CONF_SITE, CONF_TOKEN, CONF_URL, DOMAIN

DEFAULT_URL = "http://127.0.0.1:8321"
TOKEN_FIELD = {
    vol.Optional(CONF_TOKEN): TextSelector(TextSelectorConfig(type=TextSelectorType.PASSWORD))
}


class FusionConfigFlow(ConfigFlow, domain=DOMAIN):  # type: ignore[call-arg]
    _url: str
    _token: str
    _sites: list[str]

    async def async_step_user(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        errors: dict[str, str] = {}
        if user_input is not None:
            errors = await self._connect(user_input[CONF_URL], user_input.get(CONF_TOKEN, ""))
            if not errors:
                return await self.async_step_site()

        schema = vol.Schema({vol.Required(CONF_URL): str, **TOKEN_FIELD})
        typed = user_input or {CONF_URL: DEFAULT_URL}
        return self.async_show_form(
            step_id="user",
            data_schema=self.add_suggested_values_to_schema(schema, typed),
            errors=errors,
        )

    async def async_step_site(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        if user_input is not None:
            return await self._add(user_input[CONF_SITE])
        if len(self._sites) == 1:
            return await self._add(self._sites[0])
        schema = vol.Schema({vol.Required(CONF_SITE): vol.In(self._sites)})
        return self.async_show_form(step_id="site", data_schema=schema)

    async def async_step_reauth(self, entry_data: Mapping[str, Any]) -> ConfigFlowResult:
        return await self.async_step_reauth_confirm()

    async def async_step_reauth_confirm(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        entry = self._get_reauth_entry()
        errors: dict[str, str] = {}
        if user_input is not None:
            errors = await self._connect(entry.data[CONF_URL], user_input.get(CONF_TOKEN, ""))
            if not errors:
                updates = {CONF_TOKEN: self._token}
                return self.async_update_reload_and_abort(entry, data_updates=updates)

        return self.async_show_form(
            step_id="reauth_confirm",
            data_schema=vol.Schema(TOKEN_FIELD),
            description_placeholders={"url": entry.data[CONF_URL]},
            errors=errors,
        )

    async def _connect(self, typed_url: str, typed_token: str) -> dict[str, str]:
        """Asks the server for its sites. Returns the form's errors, if any."""
        try:
            self._url = base_url(typed_url)
            self._token = typed_token.strip()
            client = Client(async_get_clientsession(self.hass), self._url, self._token)
            self._sites = await client.sites()
        except FusionError as error:
            return {"base": error.key}
        return {}

    async def _add(self, site: str) -> ConfigFlowResult:
        await self.async_set_unique_id(f"{self._url}/{site}")
        self._abort_if_unique_id_configured()
        data = {CONF_URL: self._url, CONF_TOKEN: self._token, CONF_SITE: site}
        return self.async_create_entry(title=f"Fusion {site}", data=data)
