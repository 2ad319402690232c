"""How often FusionForecaster's 95 % band holds, long after its last observation.

The file is what `fusion backtest --output` wrote for one site.
"""

from copy import deepcopy
from pathlib import Path

import pandas as pd

from benchmarks.support.arguments import argument_parser
from fusion_pipeline import FusionForecaster

AGES_DAYS = (1, 14, 30, 60, 120, 208)
WARM_UP_DAYS = 90
EVERY_DAYS = 4
DAYLIGHT_HOURS = 12.0


def coverage_percent(days: pd.DataFrame, kwp: float) -> pd.DataFrame:
    """By the inputs that the day has, and by the age of the last observation."""
    forecaster = FusionForecaster(p_max=kwp)
    outcomes = []
    for number, day in enumerate(days.itertuples()):
        forecaster.daily_operation(
            day.Index, day.ai_kwh, day.gti_kwh, DAYLIGHT_HOURS, day.actual_kwh
        )
        if number < WARM_UP_DAYS or number % EVERY_DAYS:
            continue
        later_days = days.reindex(day.Index + pd.to_timedelta(AGES_DAYS, "D")).dropna()
        for later in later_days.itertuples():
            cases = {"Both forecasts": (later.ai_kwh, later.gti_kwh), "None": (None, None)}
            for name, inputs in cases.items():
                result = deepcopy(forecaster).daily_operation(later.Index, *inputs, DAYLIGHT_HOURS)
                holds = result["lower_95"] <= later.actual_kwh <= result["upper_95"]
                outcomes.append((name, (later.Index - day.Index).days, 100 * holds))
    table = pd.DataFrame(outcomes, columns=["inputs", "age in days", "held"])
    return table.pivot_table("held", "inputs", "age in days")


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("backtest", type=Path)
    parser.add_argument("kwp", type=float)
    arguments = parser.parse_args()
    rows = pd.read_csv(arguments.backtest, index_col="date", parse_dates=True)
    days = rows[["ai_kwh", "gti_kwh", "actual_kwh"]].dropna()
    print(coverage_percent(days, arguments.kwp).round().to_string())
