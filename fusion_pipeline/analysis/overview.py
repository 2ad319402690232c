"""All sites at a glance, with those in trouble first."""

from datetime import timedelta

import pandas as pd

from fusion_pipeline.analysis import tracking
from fusion_pipeline.analysis.results import read_results
from fusion_pipeline.config import Config
from fusion_pipeline.days import Days
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.files import unreadable_files

RECENT_DAYS = 7
OUT_OF_DATE = "not up to date; `fusion run` catches up"


def overview(config: Config, database: Database) -> pd.DataFrame:
    """By site: the `date`, forecast and band of tomorrow or of the last day, and its `troubles`."""
    day = min(config.today() + timedelta(1), config.last_day())
    results = read_results(config, database, Days(day - timedelta(RECENT_DAYS + 1), day))
    rows = (
        results[results["date"] == pd.Timestamp(day)].set_index("site").reindex(list(config.sites))
    )
    past = results[results["date"] < pd.Timestamp(config.today())]
    unusable = past[past["actual_kwh"].isna()].groupby("site")["reason"].agg(["size", "last"])
    unusable = unusable[unusable["size"] > RECENT_DAYS / 2]
    watched = tracking.warnings(config, database)
    with database.reading() as session:
        unreadable = unreadable_files(session)

    # The gravest first.
    kinds = [
        dict.fromkeys(rows.index[rows["is_current"].ne(True)], OUT_OF_DATE),
        watched.pop("roof_is_producing"),
        {x: f"{n} recent days are unusable ({reason})" for x, n, reason in unusable.itertuples()},
        unreadable,
        *watched.values(),
        dict.fromkeys(rows.index[rows["flags"].str.contains("gti_imputed")], "weather is missing"),
    ]
    rows["troubles"] = [[kind[site] for kind in kinds if site in kind] for site in rows.index]
    gravity = [[site not in kind for kind in kinds] for site in rows.index]
    return rows.iloc[sorted(range(len(rows)), key=gravity.__getitem__)]
