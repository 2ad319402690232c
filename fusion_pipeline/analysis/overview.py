"""All sites at a glance, with those in trouble first."""

from datetime import date, timedelta

import pandas as pd

from fusion_pipeline.analysis import forecast_scores
from fusion_pipeline.analysis.notices import notices
from fusion_pipeline.analysis.results import read_results
from fusion_pipeline.config import Config
from fusion_pipeline.days import Days
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.files import unreadable_files
from fusion_pipeline.store.results import HELD_BACK

# A site is in trouble if more than half of so many past days are unusable.
JUDGED_PAST_DAYS = 7
# The start of a fault is looked for this far back.
NOTICED_DAYS = 365
OUT_OF_DATE = "not up to date; `fusion run` catches up"


def overview(config: Config, database: Database) -> pd.DataFrame:
    """By site: its row of `read_results` for tomorrow or the last day, and a list of `troubles`."""
    day = min(config.today() + timedelta(1), config.last_day())
    results = read_results(config, database, Days(day - timedelta(JUDGED_PAST_DAYS + 1), day))
    of_the_day = results[results["date"] == pd.Timestamp(day)]
    rows = of_the_day.set_index("site").reindex(list(config.sites))

    # A site without a row has NaN for `is_current`.
    outdated_sites = rows.index[rows["is_current"].ne(True)]
    sites_without_weather = rows.index[rows["flags"].str.contains("gti_imputed")]
    warnings = forecast_scores.warnings(config, database)
    not_producing = warnings.pop("roof_is_producing")
    with database.reading() as session:
        unreadable = unreadable_files(session)

    # Each kind of trouble has a message by site. The gravest kind comes first.
    kinds = [
        dict.fromkeys(outdated_sites, OUT_OF_DATE),
        not_producing | _faults(config, database, rows, day),
        _mostly_unusable(results[results["date"] < pd.Timestamp(config.today())]),
        unreadable,
        *warnings.values(),
        dict.fromkeys(sites_without_weather, "weather is missing"),
    ]
    rows["troubles"] = [[kind[site] for kind in kinds if site in kind] for site in rows.index]
    gravest_first = sorted(rows.index, key=lambda site: [site not in kind for kind in kinds])
    return rows.loc[gravest_first]


def _faults(config: Config, database: Database, rows: pd.DataFrame, day: date) -> dict[str, str]:
    """A sentence for each site whose row is flagged for a fault that lasts."""
    flagged = rows.index[rows["flags"].str.contains("roof_changed|not_producing", na=False)]
    if flagged.empty:
        return {}
    days = Days(day - timedelta(NOTICED_DAYS), day)
    results = read_results(config, database, days, list(flagged), has_quantiles=False)
    return {
        site: notice.sentence
        for site, of_site in results.groupby("site")
        for notice in notices(of_site)
        if notice.is_fault and notice.last is None
    }


def _mostly_unusable(past: pd.DataFrame) -> dict[str, str]:
    """A message for each site most of whose past days are unusable, with the last reason."""
    unusable = past[past["actual_kwh"].isna() & (past["reason"] != HELD_BACK)]
    by_site = unusable.groupby("site")["reason"].agg(["size", "last"])
    return {
        site: f"{count} recent days are unusable ({last_reason})"
        for site, count, last_reason in by_site.itertuples()
        if count > JUDGED_PAST_DAYS / 2
    }
