import html
import json
import re
import shutil

import numpy as np
import pandas as pd

from fusion_pipeline.publish.report import render_report
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import day, roof_history, run, write_file, write_settings

DAYS = 40


def section_of(home):
    page = render_report(home.config, Database(home.database_path))
    _, _, section = page.partition("ALHM's coefficients")
    return section.partition("</section>")[0]


def test_the_report_shows_what_alhm_keeps_and_drops_and_only_for_alhm(tmp_path):
    home = write_settings(tmp_path, DAYS, extra="[fusion]\nmodel = 'alhm'")
    weather, log = roof_history(DAYS)
    day_of_hour, _ = pd.factorize(log["period_start"].dt.date)
    dust, noise = np.random.default_rng(0).uniform(0, 1, (2, DAYS + 1))[:, day_of_hour]
    write_file(home, "weather", weather.assign(dust=dust, noise=noise))
    write_file(home, "production", log.assign(power_kw=log["power_kw"] * (1 - 0.35 * dust)))
    run(home)

    section = section_of(home)
    rows = [re.sub(r"<.*?>", " ", row).split() for row in section.split("</tr>")[1:-1]]
    by_name = {row[0]: row[1:] for row in rows}
    assert by_name["noise"] == ["dropped"]
    verdict, estimate, lower, _, upper, in_use = by_name["dust"]
    assert verdict == "constant"
    assert float(lower) < float(estimate) < float(upper)
    assert -40 < float(in_use) < -10
    charts = [json.loads(html.unescape(x)) for x in re.findall(r"data-chart='(.*?)'", section)]
    assert len(charts) == len(rows) - section.count("<th>dropped")
    dates = charts[0]["traces"][0]["x"]
    # The newest fit serves the last week, and skips the two days before that.
    assert dates[0] == str(day(0))
    assert dates[-1] >= str(day(DAYS - 10))

    shutil.rmtree(home.path / "cache")
    assert "There is no fit to show" in section_of(home)
    assert section_of(write_settings(tmp_path, DAYS)) == ""
