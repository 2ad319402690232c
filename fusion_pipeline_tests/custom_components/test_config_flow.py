import json
from pathlib import Path

import pytest

from custom_components.fusion import client
from custom_components.fusion.config_flow import FusionConfigFlow
from fusion_pipeline_tests.custom_components.made_up import export
from fusion_pipeline_tests.custom_components.stand_in import AlreadyConfiguredError

TEXTS = json.loads((Path(client.__file__).parent / "translations/en.json").read_text("utf-8"))


def submit(hass, **typed):
    return hass.run(FusionConfigFlow(hass).async_step_user(typed))


def error_of(hass, **typed):
    """The key of the form's error, which must have a text."""
    key = submit(hass, **typed).errors["base"]
    assert key in TEXTS["config"]["error"]
    return key


def test_a_site_is_added_once_and_one_of_several_is_chosen(hass, server):
    server.publish(export())
    server.start()
    assert submit(hass, url=server.url).data == {"url": server.url, "token": "", "site": "roof"}
    with pytest.raises(AlreadyConfiguredError):
        submit(hass, url=f" {server.url.upper()}/ ")

    server.publish(export(), sites=["roof", "barn"])
    flow = FusionConfigFlow(hass)
    form = hass.run(flow.async_step_user({"url": server.url}))
    assert form.fields == {"site": ["roof", "barn"]}
    assert hass.run(flow.async_step_site({"site": "barn"})).data["site"] == "barn"


@pytest.mark.parametrize(
    "url", ["localhost:8321", "http://", "http://localhost:port", "http://me:secret@localhost"]
)
def test_a_malformed_url_is_named(hass, url):
    assert error_of(hass, url=url) == "invalid_url"


def test_each_way_of_not_reaching_fusion_is_named(hass, server):
    server.start(token=b"secret")
    assert error_of(hass, url=server.url) == "invalid_auth"
    assert error_of(hass, url=server.url, token="sec\nret") == "invalid_auth"
    assert error_of(hass, url=server.url, token="secret") == "no_forecast"
    assert error_of(hass, url=f"{server.url}/a/b", token="secret") == "not_fusion"

    server.publish(export())
    for content in ("<html>", '{"status": "ok"}'):
        server.home.site_list_path.write_text(content)
        assert error_of(hass, url=server.url, token="secret") == "not_fusion"

    hass.session.headers["Host"] = "solar.example"
    assert error_of(hass, url=server.url, token="secret") == "host_refused"

    server.stop()
    assert error_of(hass, url=server.url, token="secret") == "cannot_connect"


def test_a_new_token_is_stored_only_if_it_works(hass, server):
    server.publish(export())
    server.start(token=b"new")
    entry = submit(hass, url=server.url, token="new")
    entry.data["token"] = "old"

    flow = FusionConfigFlow(hass, reauth_entry=entry)
    assert hass.run(flow.async_step_reauth(entry.data)).step_id == "reauth_confirm"
    form = hass.run(flow.async_step_reauth_confirm({"token": "wrong"}))
    assert form.errors == {"base": "invalid_auth"}
    assert entry.data["token"] == "old"
    hass.run(flow.async_step_reauth_confirm({"token": " new "}))
    assert entry.data["token"] == "new"
