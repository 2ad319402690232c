"""How often a service may be asked, going by the calls that were made."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple


class Call(NamedTuple):
    """A request, what it counted for, and when the service said to come back.

    `refused_with` is the status of an answer that asking again will not soon change.
    """

    called_at: datetime
    cost: float
    retry_at: datetime | None = None
    refused_with: int | None = None


class Quota(NamedTuple):
    """So many `calls` in any stretch of the length `period`.

    With `resets`, the count starts afresh at each whole `period` in UTC, and does not slide.
    """

    calls: float
    period: timedelta
    resets: bool = False

    def room_at(self, calls: list[Call], cost: float) -> datetime | None:
        """When the newest call that leaves no room for `cost` stops counting; None if all fit."""
        room = self.calls - cost
        for call in reversed(calls):
            room -= call.cost
            if room < 0:
                if self.resets:
                    return next_whole(self.period, call.called_at)
                return call.called_at + self.period
        return None


def next_whole(period: timedelta, moment: datetime) -> datetime:
    """The first whole `period` in UTC after `moment`, such as the next midnight for a day."""
    into_period = (moment - datetime.fromtimestamp(0, UTC)) % period
    return moment + period - into_period
