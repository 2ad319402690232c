"""A home with published files, and a client for its server on loopback."""

import json
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import httpx

from fusion_pipeline.serve.http import answering, listen, url_of
from fusion_pipeline.util.text import write_atomically
from fusion_pipeline_tests.homes import write_settings


def site_entry(age_hours=1, fresh_for_hours=1):
    now = datetime.now(UTC)
    return {
        "issued_at": (now - timedelta(hours=age_hours)).isoformat(),
        "stale_at": (now + timedelta(hours=fresh_for_hours)).isoformat(),
        "timezone": "Europe/Brussels",
    }


def list_sites(home, sites):
    write_atomically(home.site_list_path, json.dumps(sites))


def published_home(path):
    home = write_settings(path, 1)
    list_sites(home, {"roof": site_entry()})
    write_atomically(home.report_path, "<p>Süd</p>")
    write_atomically(home.exports / "roof" / "daily.csv", "date\n")
    write_atomically(home.exports / "roof" / "forecast.json", "{}")
    return home


@contextmanager
def client_of(home, token=None, ingress_proxy=None):
    with (
        listen("127.0.0.1", 0, token) as listener,
        answering(home, listener, token, ingress_proxy),
        httpx.Client(base_url=url_of(listener), trust_env=False, timeout=60) as client,
    ):
        yield client
