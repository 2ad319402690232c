"""What each part of the AI forecaster is worth."""

from functools import partial
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

from benchmarks.support.arguments import argument_parser
from benchmarks.support.replay import learning_table, learning_task, restating
from fusion_pipeline.config import Home
from fusion_pipeline.evaluation.metrics import WARM_UP_DAYS, point_scores
from fusion_pipeline.forecast.learned_model import MEMBERS, ForestEnsemble
from fusion_pipeline.forecast.walk_forward import retraining_phase, walk_forward
from fusion_pipeline.store.schema import DAILY_PRODUCTION
from fusion_pipeline.util.days import day_numbers

# The members of each variant, and a pattern for the features that it goes without.
VARIANTS = {
    "All of it": (MEMBERS, "^$"),
    "Only the long-run forest": (MEMBERS[:1], "^$"),
    "Only the forest that knows the date": (MEMBERS[1:], "^$"),
    "The stated orientation, not a learned one": (MEMBERS, r"^plane_\w+_[1-9]"),
    "No neighbouring hours": (MEMBERS, r"^near_|^clearness_"),
    "No daily context": (MEMBERS, r"^day_"),
    "No weather but irradiance": (MEMBERS, r"^weather_|_mean_"),
}


def daily_errors(path: Path) -> dict[str, float]:
    task = learning_task(Home.load(path))
    hours, features, target = learning_table(task)
    usable = task[DAILY_PRODUCTION].set_index("date").query("is_usable")["energy_kwh"]
    actual_kwh = usable[usable.index >= usable.index[0] + pd.Timedelta(days=WARM_UP_DAYS)]
    errors = {}
    for name, (members, without) in VARIANTS.items():
        kept = features.loc[:, ~features.columns.str.contains(without)]
        predictions, _ = walk_forward(
            partial(ForestEnsemble, members=members),
            kept,
            target,
            day_numbers(hours["date"]),
            retraining_phase(task.site),
            restate=restating(task),
        )
        per_kwp = pd.Series(predictions.point, hours["date"]).dropna()
        kwh = task.site.kwp * per_kwp.groupby("date").sum()
        both = pd.concat([actual_kwh, kwh], axis="columns", join="inner")
        errors[name] = point_scores(*both.to_numpy().T)["error_percent"]
    return errors


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("homes", nargs="+", type=Path)
    paths = parser.parse_args().homes
    table = pd.DataFrame(Parallel(-1)(map(delayed(daily_errors), paths)), [x.name for x in paths]).T
    print(table.assign(mean=table.mean(axis="columns")).round(2).to_string())
