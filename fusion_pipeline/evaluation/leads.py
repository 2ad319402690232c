"""One site's error and coverage at each lead."""

import pandas as pd

from fusion_pipeline.evaluation.comparison import scored_days
from fusion_pipeline.evaluation.metrics import band_scores, coverage_percent, point_scores

# A site's results have these for each lead, in columns such as `lead_3_forecast_kwh`.
BY_LEAD = ("forecast_kwh", "lower_kwh", "upper_kwh", "p10_kwh", "p90_kwh", "climate_kwh")


def lead_column(lead_days: int, name: str) -> str:
    """The column of the results that has one of BY_LEAD at this lead."""
    return f"lead_{lead_days}_{name}"


def lead_scores(results: pd.DataFrame, confidence: float, max_lead_days: int) -> pd.DataFrame:
    """A row for each lead that has scored days, with climatology's error as of the same lead."""
    days = scored_days(results)
    rows = {}
    for lead in range(1, max_lead_days + 1):
        names = {lead_column(lead, name): name for name in BY_LEAD}
        at_lead = days.reindex(columns=["actual_kwh", *names]).rename(columns=names)
        at_lead = at_lead.dropna(subset="forecast_kwh")
        if len(at_lead):
            rows[lead] = _point_scores(at_lead) | _band_scores(at_lead.dropna(), confidence)
    return pd.DataFrame.from_dict(rows, orient="index")


def _point_scores(days: pd.DataFrame) -> dict[str, float]:
    actual_kwh = days["actual_kwh"].to_numpy()
    ours = point_scores(actual_kwh, days["forecast_kwh"].to_numpy())
    climate = point_scores(actual_kwh, days["climate_kwh"].to_numpy())
    return ours | {"days": len(days), "climate_percent": climate["error_percent"]}


def _band_scores(days: pd.DataFrame, confidence: float) -> dict[str, float]:
    if days.empty:
        return {}
    kwh = {name: values.to_numpy() for name, values in days.items()}
    scores = band_scores(kwh["actual_kwh"], kwh["lower_kwh"], kwh["upper_kwh"], confidence)
    inner_percent = coverage_percent(kwh["actual_kwh"], kwh["p10_kwh"], kwh["p90_kwh"])
    return scores | {"p10_p90_percent": inner_percent}
