"""Puts the columns that a question offers in the order of their likelihood."""

import numpy as np

from fusion_pipeline.sources.files.finding import relations
from fusion_pipeline.sources.files.finding.candidates import Candidate, Sky, against_size

# Both are set by judgement. Without a roof, a home's high output is taken to lie in this range.
HOME_HIGH_KW = (0.03, 100.0)
# A column that stands still has output on less than this share of the days on which another has.
MIN_DAY_SHARE = 0.8


def likeliest_first(offers: list[Candidate], sky: Sky | None) -> list[Candidate]:
    """The offers, by what speaks for each, from the strongest evidence to the weakest."""
    most_days = max(map(_active_day_count, offers), default=0)

    def evidence(offer: Candidate) -> tuple[float, ...]:
        others = [one for one in offers if one.kind != offer.kind]
        is_confirmed = any(relations.agrees(offer, other) for other in others)
        # An inverter counts its own yield, where a power may be one phase, or sampled rarely.
        is_own_yield = offer.is_counted and offer.claim == "pv" and not offer.is_one_of_several
        return (
            not offer.is_nearly_empty,
            has_likely_size(offer, sky),
            is_confirmed,
            _active_day_count(offer) >= MIN_DAY_SHARE * most_days,
            is_own_yield,
            # A roof varies with the weather, and more than any share of it does.
            _spread(offer),
        )

    return sorted(offers, key=evidence, reverse=True)


def has_likely_size(candidate: Candidate, sky: Sky | None) -> bool:
    """Whether it fits the roof or, if that is not known, a home. True without a unit."""
    if not candidate.unit:
        return True
    if sky:
        return not against_size(candidate, sky).reason
    return HOME_HIGH_KW[0] <= candidate.high <= HOME_HIGH_KW[1]


def _active_day_count(candidate: Candidate) -> int:
    """In daily rows, a counter lacks a day, which says nothing against it."""
    return int((candidate.rates > 0).any(axis=1).sum()) + (
        candidate.is_daily and candidate.is_counted
    )


def _spread(candidate: Candidate) -> float:
    known = candidate.rates[~np.isnan(candidate.rates)]
    return float(known.std()) if len(known) else 0.0
