"""The question of a new home with Home Assistant: which sensor is the roof's?"""

import json
import sys
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from fusion_pipeline.util.errors import FusionError
from fusion_pipeline.util.logs import warn
from fusion_pipeline.util.text import kwh_in_words, printable

if TYPE_CHECKING:
    from fusion_pipeline.config import Site
    from fusion_pipeline.sources.services.home_assistant_finding import Offer


# It says how the owner can name these statistics.
Advice = Callable[[Sequence[str]], str]


def setting_for(statistics: Sequence[str]) -> str:
    """The line of fusion.toml that names these statistics."""
    return f"home_assistant_statistics = {json.dumps(list(statistics))}"


def solar_statistics(site: "Site", advice: Advice) -> tuple[str, ...]:
    """The statistics to name in the settings. With a solar source on the dashboard, none.

    A failure is only a warning, so that the owner's other answers are kept.
    """
    from fusion_pipeline.sources.services.home_assistant import NO_SOLAR_SOURCE, HomeAssistant
    from fusion_pipeline.sources.services.home_assistant_finding import find_sensors

    assert site.home_assistant_url
    try:
        with HomeAssistant().connected(site.home_assistant_url) as server:
            dashboard = server.dashboard()
            if dashboard.solar:
                return ()
            offers, is_sure = find_sensors(server, dashboard, site, datetime.now(UTC))
    except FusionError as error:
        warn(f"the roof's sensor could not be looked for: {error}")
        return ()

    if not offers:
        warn(f"{NO_SOLAR_SOURCE}. None of its sensors looks like a roof's output.")
        return ()
    if not is_sure:
        return _ask(offers, advice)
    print(f"The Energy dashboard has no solar source, so Fusion takes {_described(offers[0])}.")
    return offers[0].statistics


def _ask(offers: Sequence["Offer"], advice: Advice) -> tuple[str, ...]:
    """The owner's choice. Outside a terminal, this says what to set."""
    from fusion_pipeline.cli.question import chosen_number

    _say("The Energy dashboard has no solar source. These may be the roof, the likeliest first:")
    for number, offer in enumerate(offers, start=1):
        _say(f"{number:3}  {_described(offer)}")
    if sys.stdin.isatty() and (number := chosen_number(len(offers))):
        return offers[number - 1].statistics
    warn(f"no readings come until one is named. For 1, {advice(offers[0].statistics)}")
    return ()


def _described(offer: "Offer") -> str:
    total = f"{kwh_in_words(offer.daily_kwh)} a day"
    doubt = f", but {offer.match.reason}" if offer.match.reason else ""
    return printable(f"{' + '.join(offer.statistics)} ({total}{doubt})")


def _say(text: str) -> None:
    print(text, file=sys.stderr)
