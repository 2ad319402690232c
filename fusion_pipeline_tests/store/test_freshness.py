from fusion_pipeline.store.database import Database
from fusion_pipeline.store.freshness import Fingerprints, first_outdated_days
from fusion_pipeline.store.schema import SOLAR_DAYS
from fusion_pipeline_tests.homes import day


def test_each_site_is_outdated_from_its_first_day_without_a_current_row():
    stored = {
        "whole": {-1: "now", 0: "now", 1: "now", 2: "outlook"},
        "hole": {0: "now", 1: "now", 3: "now"},
        "late_start": {1: "now", 2: "now"},
        "cleared": {0: "now", 1: None, 2: "now"},
        "other_settings": {0: "old"},
        "new": {},
    }
    with Database(None).writing() as session:
        for site, fingerprints in stored.items():
            for number, fingerprint in fingerprints.items():
                session.execute(
                    "INSERT INTO solar_days (site, date, fingerprint) VALUES (?, ?, ?)",
                    [site, day(number), fingerprint],
                )
        wanted = dict.fromkeys(stored, Fingerprints(lasting="now", until_midnight="outlook"))
        first_days = first_outdated_days(session, SOLAR_DAYS, day(0), wanted)
    assert first_days == {
        "whole": day(3),
        "hole": day(2),
        "late_start": day(0),
        "cleared": day(1),
        "other_settings": day(0),
        "new": day(0),
    }
