"""The rows since a fit, in the groups in which a model that learns online is offered them."""

import pandas as pd

from fusion_pipeline.nowcast.lags import is_learnable


def hourly_offers(
    past: pd.DataFrame, X: pd.DataFrame, Y: pd.DataFrame, since: pd.Timestamp
) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    """X and Y of each hour after `since` whose rows have all their steps ahead behind them.

    The clock makes the groups, so they do not depend on how often a nowcast is asked for. `past`
    are the steps that X and Y have a row for.
    """
    hour = past["period_start"].dt.floor("h")
    # The newest rows still wait for a target, and the other rows of their hour wait with them.
    first_waiting_hour = hour[-len(Y.columns) :].min()
    is_offered = is_learnable(X, Y) & (past["period_end"] > since) & (hour < first_waiting_hour)
    return [(rows, Y.loc[rows.index]) for _, rows in X[is_offered].groupby(hour[is_offered])]
