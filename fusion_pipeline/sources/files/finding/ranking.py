"""Orders the columns that a question offers by how they behave. `answers` adds their size."""

import numpy as np

from fusion_pipeline.sources.files.finding import relations
from fusion_pipeline.sources.files.finding.candidates import Candidate

# By judgement, a column has stopped if it has output on less than this share of another's days.
MIN_DAY_SHARE = 0.8


def likeliest_first(offers: list[Candidate]) -> list[Candidate]:
    """The offers, by what speaks for each, from the strongest evidence to the weakest."""
    most_days = max(map(_active_day_count, offers), default=0)

    def evidence(offer: Candidate) -> tuple[float, ...]:
        others = [one for one in offers if one.kind != offer.kind]
        is_confirmed = any(relations.agrees(offer, other) for other in others)
        # An inverter counts its own yield, where a power may be one phase, or sampled rarely.
        is_own_yield = offer.is_counted and offer.claim == "pv" and not offer.is_one_of_several
        return (
            not offer.is_nearly_empty,
            is_confirmed,
            _active_day_count(offer) >= MIN_DAY_SHARE * most_days,
            is_own_yield,
            # A roof varies with the weather, and more than any share of it does.
            _spread(offer),
        )

    return sorted(offers, key=evidence, reverse=True)


def _active_day_count(candidate: Candidate) -> int:
    """In daily rows, a counter lacks a day, which says nothing against it."""
    lacks_a_day = candidate.is_daily and candidate.is_counted
    return int((candidate.rates > 0).any(axis=1).sum()) + lacks_a_day


def _spread(candidate: Candidate) -> float:
    known = candidate.rates[~np.isnan(candidate.rates)]
    return float(known.std()) if len(known) else 0.0
