from types import SimpleNamespace

import pytest

from fusion_pipeline_tests.custom_components.conftest import TEXTS
from fusion_pipeline_tests.custom_components.made_up import export, older_export
from fusion_pipeline_tests.custom_components.stand_in import AlreadyConfiguredError, ConfigEntry

ELSEWHERE = {"url": "http://127.0.0.1:1", "token": "old", "site": "roof"}


def submit(hass, **typed):
    return hass.run(hass.start_flow("user").async_step_user(typed))


def announce(hass, server, token):
    """The add-on's flow, and what it shows first."""
    flow = hass.start_flow("hassio")
    config = {"url": server.url, "token": token, "site": "roof", "addon": "Fusion"}
    return flow, hass.run(flow.async_step_hassio(SimpleNamespace(config=config)))


def add_entry(hass, unique_id):
    hass.entries[unique_id] = ConfigEntry(unique_id, dict(ELSEWHERE), unique_id)
    return hass.entries[unique_id]


def error_of(hass, **typed):
    """The key of the form's error, which must have a text."""
    key = submit(hass, **typed).errors["base"]
    assert key in TEXTS["config"]["error"]
    return key


def test_a_site_is_added_once_and_one_of_several_is_chosen(hass, server):
    server.publish(export())
    server.start()
    assert submit(hass, url=server.url).data == {"url": server.url, "token": "", "site": "roof"}
    assert submit(hass, url=server.url.replace("127.0.0.1", "localhost")) == "already_configured"

    server.publish(export(), sites=["roof", "barn"])
    flow = hass.start_flow("user")
    form = hass.run(flow.async_step_user({"url": server.url}))
    assert form.fields == {"site": ["roof", "barn"]}
    assert hass.run(flow.async_step_site({"site": "barn"})).unique_id == "id of barn"

    server.publish(older_export(), sites=["shed"])
    assert submit(hass, url=server.url).unique_id == f"{server.url}/shed"
    assert submit(hass, url=f" {server.url.upper()}/ ") == "already_configured"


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

    flow = hass.start_flow("reauth", entry)
    assert hass.run(flow.async_step_reauth(entry.data)).step_id == "reauth_confirm"
    form = hass.run(flow.async_step_reauth_confirm({"token": "wrong"}))
    assert form.errors == {"base": "invalid_auth"}
    assert entry.data["token"] == "old"
    hass.run(flow.async_step_reauth_confirm({"token": " new "}))
    assert entry.data["token"] == "new"


def test_an_entry_moves_to_any_site_that_has_no_other_entry(hass, server):
    server.publish(export(), sites=["barn", "shed"])
    server.start(token=b"new")
    entry = add_entry(hass, "id of roof")
    add_entry(hass, "id of shed")

    def reconfigure(site):
        flow = hass.start_flow("reconfigure", entry)
        hass.run(flow.async_step_reconfigure({"url": server.url, "token": "new"}))
        return hass.run(flow.async_step_site({"site": site}))

    form = hass.run(
        hass.start_flow("reconfigure", entry).async_step_reconfigure({"url": server.url})
    )
    assert form.errors == {"base": "invalid_auth"}
    assert reconfigure("shed") == "already_configured"
    assert entry.data == ELSEWHERE
    assert reconfigure("barn") == "reconfigure_successful"
    assert entry.data == {"url": server.url, "token": "new", "site": "barn"}
    assert reconfigure("barn") == "reconfigure_successful"
    assert len(hass.entries) == 2


def test_the_add_on_is_confirmed_once_before_it_listens_and_its_tokens_are_taken(hass, server):
    server.start()
    server.stop()
    announce(hass, server, "first")
    flow, form = announce(hass, server, "second")
    assert hass.open_flows == {flow}
    assert (form.step_id, form.fields) == ("hassio_confirm", {})
    entry = hass.run(flow.async_step_hassio_confirm({}))
    assert entry.data == {"url": server.url, "token": "second", "site": "roof"}

    entry.unique_id = "id of roof"
    for token, reload_count in [("second", 0), ("third", 1)]:
        assert announce(hass, server, token)[1] == "already_configured"
        assert (entry.data["token"], entry.reload_count) == (token, reload_count)
    assert not hass.open_flows


def test_the_add_on_takes_an_entrys_place_if_it_is_chosen_or_has_its_site(hass, server):
    server.start()
    chosen = add_entry(hass, "id in the old home")
    flow, form = announce(hass, server, "new")
    assert form.fields == {"moved_entry": [chosen.entry_id]}
    outcome = hass.run(flow.async_step_hassio_confirm({"moved_entry": chosen.entry_id}))
    assert outcome in TEXTS["config"]["abort"]
    assert chosen.data == {"url": server.url, "token": "new", "site": "roof"}

    hass.entries.clear()
    restored = add_entry(hass, "id of roof")
    flow, _ = announce(hass, server, "new")
    server.publish(export())
    assert hass.run(flow.async_step_hassio_confirm({})) == "moved_to_add_on"
    assert restored.data == chosen.data


def test_an_ignored_add_on_stays_ignored_once_it_has_an_id(hass, server):
    server.start()
    flow, _ = announce(hass, server, "new")
    add_entry(hass, flow.unique_id).source = "ignore"
    server.publish(export())
    with pytest.raises(AlreadyConfiguredError):
        announce(hass, server, "new")
