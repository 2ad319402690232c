"""How often PV is found under meaningless names.

The PV is made up or, with homes, drawn from their logs. The other flows are always made up.
"""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.support.arguments import argument_parser
from fusion_pipeline.config import Home, Site
from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.production import read_production
from fusion_pipeline.sources.meters.meter import Roof
from fusion_pipeline.util.hours import duration_h
from fusion_pipeline_tests.sources.files.households import STEP, household, made_up_roof

# No limit was chosen on these seeds.
SEEDS = range(20_000, 20_500)
KINDS = {
    "All flows": {},
    "Each other flow left out in 40 %": {"left_out_share": 0.4},
    "All flows but PV": {"has_pv": False},
}


def logged_roof(path: Path) -> tuple[Site, pd.Series]:
    """A home's first site, and its kW for each kWp in each five minutes that it logged."""
    home = Home.load(path)
    name, site = next(iter(home.config.sites.items()))
    logs = home.inbox(name, "production").iterdir()
    rows = pd.concat(
        read_production(File(log.name, log.read_bytes(), site.timezone)) for log in logs
    )
    share = (rows["energy_kwh"] / duration_h(rows) / site.kwp).set_axis(rows["period_start"])
    steps_per_row = (rows["period_end"] - rows["period_start"]).median() // STEP
    return site, share.resample(STEP).mean().ffill(limit=steps_per_row - 1)


def drawn_roof(random: np.random.Generator, roofs: list) -> tuple[Roof, pd.Series]:
    """Some whole days of one of the roofs, at a home's size."""
    site, share = roofs[random.integers(len(roofs))]
    roof = Roof(site.latitude, site.longitude, random.uniform(2, 12))
    while True:
        first = share.index[random.integers(len(share))].tz_convert(site.timezone).normalize()
        times = pd.date_range(first, periods=288 * random.choice([3, 7, 14]), freq=STEP)
        kw = roof.kwp * share.reindex(times)
        if kw.notna().all() and kw.any():
            return roof, kw


def outcomes(options: dict, roofs: list) -> Counter:
    found: Counter[str] = Counter()
    for random in map(np.random.default_rng, SEEDS):
        roof, pv_kw = drawn_roof(random, roofs) if roofs else made_up_roof(random)
        found[household(random, roof, pv_kw, **options).outcome()] += 1
    return found


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("homes", nargs="*", type=Path)
    real_roofs = [logged_roof(path) for path in parser.parse_args().homes]
    counts = Parallel(-1)(delayed(outcomes)(options, real_roofs) for options in KINDS.values())
    columns = ["right", "asked", "refused", "wrong"]
    print(pd.DataFrame(counts, list(KINDS), columns).fillna(0).astype(int))
