import pandas as pd
import time_machine

from fusion_pipeline.evaluation.checks import CHECKS
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import DAILY_PRODUCTION
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import day, local, write_settings

TODAY = 20


@time_machine.travel(local(TODAY, "12:00"))
def test_over_half_of_the_14_days_before_today_must_be_unusable_to_fail(tmp_path):
    config = write_settings(tmp_path, None).config
    [check] = [check for check in CHECKS if check.name == "recent_days_usable"]
    days = Days(day(0), day(TODAY + 1))

    def problems(unusable_days):
        rows = pd.DataFrame({"site": "roof", "date": pd.date_range(days.first, days.last)})
        rows["is_usable"] = rows.index < TODAY - unusable_days
        rows = rows.assign(reason="no_data").reindex(columns=DAILY_PRODUCTION.column_names)
        with Database(None).writing() as session:
            session.insert(DAILY_PRODUCTION, rows)
            return check.problems(session, config, {"roof": days})

    assert problems(7) == []
    assert problems(8) == [
        f"roof: production is unusable on 8 days, the last being {day(TODAY - 1)} (mostly no_data)"
    ]
