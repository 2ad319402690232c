"""Released settings still load, and mean the same."""

import json
import re
import shutil

from fusion_pipeline.config import Home
from fusion_pipeline.serve.access import take_token
from fusion_pipeline.sources.services.forecast_solar import ForecastSolar
from fusion_pipeline.sources.services.home_assistant import HomeAssistant
from fusion_pipeline.sources.services.open_meteo import OpenMeteo
from fusion_pipeline.sources.services.solcast import Solcast
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.home_assistant_server import TOKEN, HomeAssistantServer
from fusion_pipeline_tests.homes import day, make_site
from fusion_pipeline_tests.releases.record import (
    FOLDERS,
    SURFACES,
    assert_kept,
    each_release,
    recorded,
)


@each_release
def test_every_key_loads(release):
    # An unknown key is an error that names it.
    assert Home.load(FOLDERS[release] / "every_key").config.sites.keys() == {
        "from_section",
        "from_table",
    }


@each_release
def test_every_column_of_the_table_of_sites_is_read(release):
    # An unknown column is passed over, so only its missing value shows that it is gone.
    sites = Home.load(FOLDERS[release] / "every_key").config.sites
    only_in_sections = {"exclude", "files"}
    from_table = sites["from_table"].model_dump(exclude=only_in_sections)
    assert from_table == sites["from_section"].model_dump(exclude=only_in_sections)


@each_release
def test_each_key_takes_the_same_choices(tmp_path, release):
    shutil.copytree(FOLDERS[release] / "every_key", tmp_path, dirs_exist_ok=True)
    settings = (tmp_path / "fusion.toml").read_text("utf-8")
    for key, choices in SURFACES[release]["config_choices"].items():
        for choice in choices:
            changed, count = re.subn(rf"(?m)^{key} = .*", f"{key} = {json.dumps(choice)}", settings)
            assert count, key
            (tmp_path / "fusion.toml").write_text(changed, "utf-8")
            Home.load(tmp_path)


@each_release
def test_the_key_in_each_variable_reaches_a_service(services, monkeypatch, release):
    variables = SURFACES[release]["key_variables"]
    for variable in variables:
        monkeypatch.setenv(variable, f"key-from-{variable}")
    site = make_site(forecast_solar=True, solcast_ids=["abcd"])
    open_meteo = OpenMeteo(f"{services.url}/open_meteo", f"{services.url}/open_meteo_history")
    open_meteo.forecast(site.place, Days(day(0), day(0)), site.timezone)
    ForecastSolar(f"{services.url}/forecast_solar").daily_kwh(site)
    Solcast(f"{services.url}/solcast").daily_kwh(site)

    sent = " ".join(f"{call.path} {call.query} {call.headers}" for call in services.requests)
    assert_kept(variables, re.findall(r"key-from-(\w+)", sent), "The environment")


def test_the_tokens_come_from_the_same_variables(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for variable in recorded("home_assistant_token_variable").values():
        monkeypatch.setenv(variable, TOKEN)
        with HomeAssistantServer({}) as stand_in, HomeAssistant().connected(stand_in.url) as server:
            assert server.place()["timezone"] == "Europe/Brussels"
    for variable in recorded("http", "token_variable").values():
        monkeypatch.setenv(variable, "secret")
        assert take_token() == b"secret"
