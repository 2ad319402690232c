"""The dialogs that add a site or the add-on, that change the address, and that ask for a token."""

from collections.abc import Mapping
from typing import Any

import voluptuous as vol
from homeassistant.config_entries import SOURCE_RECONFIGURE, ConfigFlow, ConfigFlowResult
from homeassistant.helpers.aiohttp_client import async_get_clientsession
from homeassistant.helpers.selector import TextSelector, TextSelectorConfig, TextSelectorType
from homeassistant.helpers.service_info.hassio import HassioServiceInfo

from .client import Client, FusionError, base_url
from .const import CONF_SITE, CONF_TOKEN, CONF_URL, DOMAIN
from .coordinator import FusionEntry, unique_id_of

DEFAULT_URL = "http://127.0.0.1:8321"
TOKEN_FIELD = {
    vol.Optional(CONF_TOKEN): TextSelector(TextSelectorConfig(type=TextSelectorType.PASSWORD))
}
ADDRESS_SCHEMA = vol.Schema({vol.Required(CONF_URL): str, **TOKEN_FIELD})
MOVED_ENTRY = "moved_entry"

UserInput = dict[str, Any] | None


class FusionConfigFlow(ConfigFlow, domain=DOMAIN):  # type: ignore[call-arg]
    def __init__(self) -> None:
        self._data: dict[str, str] = {}
        self._site_ids: dict[str, str | None] = {}

    async def async_step_user(self, user_input: UserInput = None) -> ConfigFlowResult:
        return await self._ask_for_address("user", user_input, {CONF_URL: DEFAULT_URL})

    async def async_step_reconfigure(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Any site will do, since a home that is set up anew has new ids."""
        entry = self._get_reconfigure_entry()
        return await self._ask_for_address("reconfigure", user_input, entry.data)

    async def async_step_site(self, user_input: UserInput = None) -> ConfigFlowResult:
        sites = list(self._site_ids)
        if user_input is None and len(sites) > 1:
            schema = vol.Schema({vol.Required(CONF_SITE): vol.In(sites)})
            return self.async_show_form(step_id="site", data_schema=schema)
        self._data[CONF_SITE] = user_input[CONF_SITE] if user_input else sites[0]

        own = self._get_reconfigure_entry() if self.source == SOURCE_RECONFIGURE else None
        known = self._entries_of_site()
        if known and own not in known:
            return self.async_abort(reason="already_configured")
        if own is not None:
            return self.async_update_reload_and_abort(own, data_updates=self._data)
        return await self._create_entry()

    async def async_step_hassio(self, discovery_info: HassioServiceInfo) -> ConfigFlowResult:
        """The add-on announces itself before it listens, so it need not answer."""
        config = discovery_info.config
        self._data = {key: config[key] for key in (CONF_URL, CONF_TOKEN, CONF_SITE)}
        await self._connect(self._data[CONF_URL], self._data[CONF_TOKEN])

        # The card goes by the address, so that it stays ignored once the site has an id.
        address = unique_id_of(self._data, site_id=None)
        # An earlier card may hold an earlier token.
        for flow in self._async_in_progress(match_context={"unique_id": address}):
            if flow["context"]["source"] == self.source:
                self.hass.config_entries.flow.async_abort(flow["flow_id"])
        await self.async_set_unique_id(address, raise_on_progress=False)

        if known := self._entries_of_site():
            return self._move_to_add_on(known[0], "already_configured")
        self._abort_if_unique_id_configured()
        return await self.async_step_hassio_confirm()

    async def async_step_hassio_confirm(self, user_input: UserInput = None) -> ConfigFlowResult:
        """An owner who moves to the add-on does not know its token, so the move is offered here."""
        entries = self._async_current_entries(include_ignore=False)
        titles = {entry.entry_id: entry.title for entry in entries}
        if user_input is None:
            fields = {vol.Optional(MOVED_ENTRY): vol.In(titles)} if titles else {}
            return self.async_show_form(step_id="hassio_confirm", data_schema=vol.Schema(fields))

        await self._connect(self._data[CONF_URL], self._data[CONF_TOKEN])
        chosen = [entry for entry in entries if entry.entry_id == user_input.get(MOVED_ENTRY)]
        if moved := self._entries_of_site() or chosen:
            return self._move_to_add_on(moved[0], "moved_to_add_on")
        return await self._create_entry()

    async def async_step_reauth(self, entry_data: Mapping[str, Any]) -> ConfigFlowResult:
        return await self.async_step_reauth_confirm()

    async def async_step_reauth_confirm(self, user_input: UserInput = None) -> ConfigFlowResult:
        entry = self._get_reauth_entry()
        errors: dict[str, str] = {}
        if user_input is not None:
            errors = await self._connect(entry.data[CONF_URL], user_input.get(CONF_TOKEN, ""))
            if not errors:
                return self.async_update_reload_and_abort(entry, data_updates=self._data)

        return self.async_show_form(
            step_id="reauth_confirm",
            data_schema=vol.Schema(TOKEN_FIELD),
            description_placeholders={"url": entry.data[CONF_URL]},
            errors=errors,
        )

    async def _ask_for_address(
        self, step_id: str, user_input: UserInput, suggested: Mapping[str, str]
    ) -> ConfigFlowResult:
        errors: dict[str, str] = {}
        if user_input is not None:
            errors = await self._connect(user_input[CONF_URL], user_input.get(CONF_TOKEN, ""))
            if not errors:
                return await self.async_step_site()

        schema = self.add_suggested_values_to_schema(ADDRESS_SCHEMA, user_input or suggested)
        return self.async_show_form(step_id=step_id, data_schema=schema, errors=errors)

    async def _connect(self, typed_url: str, typed_token: str) -> dict[str, str]:
        """Asks the server for its sites. Returns the form's errors, if any."""
        try:
            url = base_url(typed_url)
            token = typed_token.strip()
            self._data |= {CONF_URL: url, CONF_TOKEN: token}
            self._site_ids = await Client(async_get_clientsession(self.hass), url, token).site_ids()
        except FusionError as error:
            return {"base": error.key}
        return {}

    @property
    def _site_unique_id(self) -> str:
        return unique_id_of(self._data, self._site_ids.get(self._data[CONF_SITE]))

    def _entries_of_site(self) -> list[FusionEntry]:
        """Those with the site's id, or with its address."""
        address = unique_id_of(self._data, site_id=None)
        return [
            entry
            for entry in self._async_current_entries(include_ignore=False)
            if entry.unique_id == self._site_unique_id
            or unique_id_of(entry.data, site_id=None) == address
        ]

    def _move_to_add_on(self, entry: FusionEntry, reason: str) -> ConfigFlowResult:
        return self.async_update_reload_and_abort(
            entry, data_updates=self._data, reason=reason, reload_even_if_entry_is_unchanged=False
        )

    async def _create_entry(self) -> ConfigFlowResult:
        await self.async_set_unique_id(self._site_unique_id, raise_on_progress=False)
        return self.async_create_entry(title=f"Fusion {self._data[CONF_SITE]}", data=self._data)
