"""The entry points of the container and the add-on, and the files that describe the two."""

import json
import os
import tomllib
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
import time_machine
import yaml

from fusion_pipeline.cli import add_on, container
from fusion_pipeline.config import Home
from fusion_pipeline.config.services import SERVICES
from fusion_pipeline.serve.access import ALIVE_PATH
from fusion_pipeline.util.errors import FusionError, InputError
from fusion_pipeline_tests.home_assistant_server import SOLAR, TOKEN, last_days_kw
from fusion_pipeline_tests.homes import day, local, write_settings

ROOT = Path(__file__).parents[2]
ARRAY = {"kwp": "5", "tilt": "35", "azimuth": "S"}
PLACE = {"latitude": "50.9", "longitude": "4.4", "timezone": "Europe/Brussels"}


@pytest.fixture
def served(monkeypatch):
    """The arguments with which the entry point would become `fusion serve`."""
    arguments = []
    monkeypatch.setattr(os, "execv", lambda program, command: arguments.extend(command[3:]))
    # The entry points change the environment.
    monkeypatch.setattr(os, "environ", {"HOME_ASSISTANT_TOKEN": TOKEN})
    return arguments


@pytest.fixture
def start(tmp_path, served):
    """Starts the container with just these FUSION_ variables, and returns the home's settings."""

    def start_with(**keys):
        values = dict.fromkeys(container.KEYS, "") | {"token": "x", "home": str(tmp_path)} | keys
        os.environ.update({f"FUSION_{key.upper()}": value for key, value in values.items()})
        container.main()
        return Home.load(tmp_path).config

    return start_with


def test_an_empty_home_is_set_up_from_the_variables_and_served(start, served, tmp_path):
    faces = {"kwp": " 3  2.2", "tilt": "35 20", "azimuth": "E 250"}
    optional = {
        "inverter_kw": "4.6",
        "curtailed": "true",
        "open_meteo_url": "http://own.invalid/v1",
    }
    config = start(**PLACE, **faces, **optional, start="2025-01-31")
    site = config.sites["roof"]
    assert [(x.kwp, x.tilt, x.azimuth) for x in site.arrays] == [(3, 35, 90), (2.2, 20, 250)]
    assert (site.position, site.inverter_kw, site.curtailed) == ("50.90,4.40", 4.6, True)
    assert str(config.services.open_meteo_url) == "http://own.invalid/v1"
    assert str(config.start) == "2025-01-31"
    assert (tmp_path / "inbox" / "roof" / "production").is_dir()
    assert served == ["serve", f"--home={tmp_path}", "--host=0.0.0.0", "--port=8321"]


@pytest.mark.parametrize(
    ("keys", "missing"),
    [
        ({"token": " ", "kwp": "5", "latitude": "1"}, "TOKEN LONGITUDE TIMEZONE"),
        ({**ARRAY, "home_assistant_url": "http://stand-in.invalid"}, "HOME_ASSISTANT_TOKEN"),
    ],
)
def test_all_that_is_missing_is_named_and_nothing_else(start, tmp_path, keys, missing):
    del os.environ["HOME_ASSISTANT_TOKEN"]
    with pytest.raises(InputError) as error:
        start(**keys)
    named = [line.split(":")[0].strip() for line in str(error.value).splitlines()[1:]]
    assert [name.removeprefix("FUSION_") for name in named] == missing.split()
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("azimuth", "90,270", "has a comma"),
        ("tilt", "35 20", "needs one value for each in FUSION_KWP"),
        ("tilt", "135", "should be less than or equal to 90"),
        ("horizon", "[[400, 5]]", "azimuth 400 is no compass bearing"),
        ("timezone", "Europe/Brusels", "did you mean 'Europe/Brussels'"),
        ("curtailed", "perhaps", "should be a valid boolean"),
        ("start", "2199-01-01", "later than tomorrow"),
        ("open_meteo_url", "own", "should be a valid URL"),
        ("home_assistant_url", "homeassistant:8123", "is no http or https URL"),
        ("home_assistant_statistics", "sensor.pv", "needs FUSION_HOME_ASSISTANT_URL"),
    ],
)
def test_a_wrong_value_is_named_by_its_variable(start, served, tmp_path, key, value, cause):
    with pytest.raises(InputError, match=f"^FUSION_{key.upper()}: .*{cause}"):
        start(**PLACE | ARRAY | {key: value})
    assert (list(tmp_path.iterdir()), served) == ([], [])


def test_a_volume_of_another_user_is_named(start, monkeypatch):
    # Root may write anywhere, so the folder's mode would not do.
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)
    with pytest.raises(InputError, match=f"Give the folder to the user {os.getuid()}:"):
        start(**PLACE, **ARRAY)


def test_a_later_start_follows_the_variables_and_keeps_the_first_day(start, tmp_path, capsys):
    with time_machine.travel(local(0, "12:00")):
        assert start(**PLACE, **ARRAY, inverter_kw="4").start == day(0) - timedelta(365)
    capsys.readouterr()
    with time_machine.travel(local(200, "12:00")):
        start(**PLACE, **ARRAY, inverter_kw="4")
        assert capsys.readouterr().err == ""
        config = start(**PLACE, **ARRAY | {"kwp": "6"})
    assert (config.sites["roof"].kwp, config.sites["roof"].inverter_kw) == (6, None)
    assert config.start == day(0) - timedelta(365)


@pytest.mark.parametrize("is_from_the_container", [True, False])
def test_an_owner_s_settings_are_served_as_they_are(start, tmp_path, capsys, is_from_the_container):
    file = tmp_path / "fusion.toml"
    if is_from_the_container:
        start(**PLACE, **ARRAY)
        file.write_text(file.read_text() + "since = 2025-01-01\n")
    else:
        write_settings(tmp_path, 1)
    settings = file.read_bytes()
    capsys.readouterr()
    start()
    assert capsys.readouterr().err == ""
    start(**PLACE, **ARRAY | {"kwp": "9"})
    assert "no variable changes the settings" in capsys.readouterr().err
    assert file.read_bytes() == settings


@time_machine.travel(local(60, "12:00"))
def test_what_home_assistant_has_told_outlasts_its_absence(start, server, capsys):
    keys = {**ARRAY, "home_assistant_url": server.url}
    server.is_down = True
    with pytest.raises(FusionError, match="cannot be reached"):
        start(**keys)

    server.is_down = False
    server.solar = []
    server.power_kw = {"sensor.pv_power": last_days_kw()}
    first = start(**keys).sites["roof"]
    assert (first.position, first.home_assistant_statistics) == ("50.90,4.40", ("sensor.pv_power",))
    server.solar = [SOLAR]
    assert start(**keys).sites["roof"] == first
    server.is_down = True
    assert start(**keys).sites["roof"] == first
    assert "The place stays as it was" in capsys.readouterr().err

    server.is_down = False
    named = start(**keys, home_assistant_statistics="sensor.a, sensor.b").sites["roof"]
    assert named.home_assistant_statistics == ("sensor.a", "sensor.b")
    server.config["latitude"] = 51.2
    later = start(**keys, longitude="5").sites["roof"]
    assert (later.position, later.home_assistant_statistics) == ("51.20,5.00", ())


@pytest.fixture
def supervisor(tmp_path, served, server, monkeypatch):
    """Its `start` starts the add-on with some options, and `messages` are those of discovery."""
    state = SimpleNamespace(messages=[], status=200)

    def answer(transport, request):
        assert request.headers["Authorization"] == f"Bearer {TOKEN}"
        if (request.method, request.url.path) == ("POST", "/discovery"):
            state.messages.append(json.loads(request.content))
        return httpx.Response(state.status, json={"data": {"hostname": "local-fusion"}})

    def start_with(user=None, **options):
        os.environ.clear()
        os.environ["SUPERVISOR_TOKEN"] = TOKEN
        (tmp_path / "options.json").write_text(json.dumps(options))
        add_on.main(tmp_path, server.url, ingress_proxy="127.0.0.2", user=user)
        return Home.load(tmp_path / "home").config.sites["roof"]

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", answer)
    state.start = start_with
    return state


def test_the_add_on_needs_only_the_roof_and_announces_a_lasting_token(
    supervisor, served, server, tmp_path
):
    site = supervisor.start(**ARRAY, inverter_kw=4.6, curtailed=True, token="")
    assert (site.position, site.timezone) == ("50.90,4.40", "Europe/Brussels")
    assert (site.kwp, site.inverter_kw, site.curtailed) == (5, 4.6, True)
    assert site.home_assistant_url == f"{server.url}/core"
    assert served[-1] == "--ingress-proxy=127.0.0.2"
    token = os.environ["FUSION_TOKEN"]
    assert len(token) >= 32
    assert (tmp_path / "token").stat().st_mode & 0o777 == 0o600

    supervisor.start(**ARRAY)
    config = {"url": "http://local-fusion:8321", "token": token, "site": "roof"}
    assert supervisor.messages == 2 * [{"service": "fusion", "config": config}]
    supervisor.start(**ARRAY, token="chosen")
    assert supervisor.messages[-1]["config"]["token"] == os.environ["FUSION_TOKEN"] == "chosen"


def test_the_add_on_takes_a_horizon_and_needs_no_angles(supervisor):
    site = supervisor.start(kwp="3 2", tilt="", azimuth="auto W", horizon="0,10,20.5,0")
    assert [(x.tilt, x.azimuth) for x in site.arrays] == [(None, None), (None, 270)]
    assert site.horizon == ((0, 0), (90, 10), (180, 20.5), (270, 0))


def test_the_add_on_hands_over_the_home_and_then_gives_up_root(supervisor, tmp_path, monkeypatch):
    home = write_settings(tmp_path / "home", 1)
    account = SimpleNamespace(pw_uid=1000, pw_gid=100, pw_dir="/home/fusion")
    monkeypatch.setattr(add_on.pwd, "getpwnam", {"fusion": account}.get)
    calls = []
    for name in ("lchown", "setgroups", "setgid", "setuid"):
        monkeypatch.setattr(os, name, lambda *values, name=name: calls.append((name, *values)))
    supervisor.start(user="fusion")
    assert calls == [
        ("lchown", home.path, 1000, 100),
        ("lchown", home.path / "fusion.toml", 1000, 100),
        ("setgroups", []),
        ("setgid", 100),
        ("setuid", 1000),
    ]


def test_the_add_on_leaves_edited_settings_as_they_are(supervisor, tmp_path, capsys):
    site = write_settings(tmp_path / "home", 1).config.sites["roof"]
    assert supervisor.start(**ARRAY | {"kwp": "9"}) == site
    assert "no option changes the settings" in capsys.readouterr().err


def test_the_add_on_serves_although_discovery_fails(supervisor, served, capsys):
    supervisor.status = 500
    supervisor.start(**ARRAY)
    assert "the integration was not told" in capsys.readouterr().err
    assert served[0] == "serve"


def test_the_add_on_says_what_to_fill_in_or_to_set(supervisor, server):
    with pytest.raises(InputError, match=r"^Fill in kwp under Configuration"):
        supervisor.start(tilt=30, kwp=None)
    with pytest.raises(InputError, match=r"^the option azimuth: 'up' is neither"):
        supervisor.start(**ARRAY | {"azimuth": "up"})
    server.config |= {"latitude": 0, "longitude": 0}
    with pytest.raises(InputError, match=r"^Home Assistant has no latitude"):
        supervisor.start(**ARRAY)


def read_yaml(name):
    return yaml.safe_load((ROOT / name).read_text("utf-8"))


def test_compose_hands_on_every_variable_and_the_guide_describes_it():
    service = read_yaml("compose.yaml")["services"]["fusion"]
    own = [f"FUSION_{key.upper()}" for key in (*container.KEYS, "token")]
    assert set(service["environment"]) == {*own, *(x.key_variable for x in SERVICES)}
    assert service["ports"] == [f"{container.PORT}:{container.PORT}"]
    guide = (ROOT / "docs" / "guides" / "container.md").read_text("utf-8")
    assert [name for name in own if f"`{name}`" not in guide] == []


def test_the_add_on_s_manifest_fits_the_entry_point():
    manifest = read_yaml("config.yaml")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert manifest["version"] == project["version"]
    assert manifest["watchdog"] == f"http://[HOST]:[PORT:{container.PORT}]{ALIVE_PATH}"
    assert manifest["ingress_port"] == container.PORT
    assert manifest["backup"] == "cold"
    assert manifest["discovery"] == [add_on.DISCOVERY_SERVICE]

    schema = manifest["schema"]
    assert schema.keys() == read_yaml("translations/en.yaml")["configuration"].keys()
    assert schema.keys() <= {*container.KEYS, "token"}
    assert [key for key in schema if not schema[key].endswith("?")] == ["kwp"]
