from fusion_pipeline.store.database import Database
from fusion_pipeline.store.freshness import Fingerprints, first_outdated_days, outdate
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


def test_a_change_outdates_its_own_day_and_the_later_ones_of_its_site_alone():
    with Database(None).writing() as session:
        session.execute(
            "INSERT INTO solar_days (site, date, fingerprint) "
            "SELECT site, ? + n::INTEGER, 'now' "
            "FROM unnest(['a', 'b', 'c']) s(site), range(3) r(n)",
            [day(0)],
        )
        outdate(session, [SOLAR_DAYS], {"a": day(1), "b": day(2)})
        rows = session.read_all(SOLAR_DAYS)
    assert rows.groupby("site")["fingerprint"].count().to_dict() == {"a": 1, "b": 2, "c": 3}
