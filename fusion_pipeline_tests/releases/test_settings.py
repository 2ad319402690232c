"""Released settings still load, and mean the same."""

import re
import shutil

import pytest

from fusion_pipeline.config import Home
from fusion_pipeline.sources.services.forecast_solar import ForecastSolar
from fusion_pipeline.sources.services.open_meteo import OpenMeteo
from fusion_pipeline.sources.services.solcast import Solcast
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import day, make_site
from fusion_pipeline_tests.releases.record import RELEASE, SURFACE, assert_kept

EVERY_KEY = RELEASE / "every_key"


def test_every_key_loads():
    # An unknown key is an error that names it.
    assert Home.load(EVERY_KEY).config.sites.keys() == {"from_section", "from_table"}


def test_every_column_of_the_table_of_sites_is_read():
    # An unknown column is passed over, so only its missing value shows that it is gone.
    sites = Home.load(EVERY_KEY).config.sites
    only_in_sections = {"exclude", "files"}
    from_table = sites["from_table"].model_dump(exclude=only_in_sections)
    assert from_table == sites["from_section"].model_dump(exclude=only_in_sections)


@pytest.mark.parametrize("key", SURFACE["config_choices"])
def test_a_key_takes_the_same_choices(tmp_path, key):
    shutil.copytree(EVERY_KEY, tmp_path, dirs_exist_ok=True)
    settings = (EVERY_KEY / "fusion.toml").read_text("utf-8")
    for choice in SURFACE["config_choices"][key]:
        changed, count = re.subn(rf"(?m)^{key} = .*", f'{key} = "{choice}"', settings)
        assert count
        (tmp_path / "fusion.toml").write_text(changed, "utf-8")
        Home.load(tmp_path)


def test_the_key_in_each_variable_reaches_a_service(services, monkeypatch):
    for variable in SURFACE["key_variables"]:
        monkeypatch.setenv(variable, f"key-from-{variable}")
    site = make_site(forecast_solar=True, solcast_ids=["abcd"])
    open_meteo = OpenMeteo(f"{services.url}/open_meteo", f"{services.url}/open_meteo_history")
    open_meteo.forecast(site.place, Days(day(0), day(0)), site.timezone)
    ForecastSolar(f"{services.url}/forecast_solar").daily_kwh(site)
    Solcast(f"{services.url}/solcast").daily_kwh(site)

    sent = " ".join(f"{call.path} {call.query} {call.headers}" for call in services.requests)
    assert_kept(SURFACE["key_variables"], re.findall(r"key-from-(\w+)", sent), "The environment")
