"""When the job runs: daily, hourly, and when the inbox has changed."""

import time
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import dagster as dg
import numpy as np
import pandas as pd

from fusion_pipeline import job
from fusion_pipeline.assets.inbox_pacing import LOOKS_EVERY_S, Cursor, clock_time, look_at
from fusion_pipeline.config import Config, Home
from fusion_pipeline.dagster_adapter.runs import fail_own_dead_runs, run_tags
from fusion_pipeline.pipeline.ingest.listing import list_folder
from fusion_pipeline.publish.problems import record_failed_run
from fusion_pipeline.solar.geometry import sees_the_sun
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import HOUR, QUARTER
from fusion_pipeline.util.errors import FusionError

# Services are busiest at the full and quarter hours, and controllers read the exports then.
HOURLY_RUN_MINUTE = 7
ALREADY_WAITING = "A run is already waiting, and starts when the one before it has ended."
HOURS_IN_A_YEAR = 366 * 24
# Each day has a refresh after its midnight, and the longest day has 25 hours.
MAX_HOURS_BETWEEN_REFRESHES = 25


def catch_up_run(
    home: Home, database: Database, now: datetime | None = None
) -> dg.RunRequest | dg.SkipReason:
    """A run of all that is missing or out of date, through the horizon as it is at `now`.

    If none can be asked for, as with a damaged database, that is a problem and the tick is skipped.
    """
    try:
        # The run will load fusion.toml afresh, so the request must too.
        config = Home.load(home.path).config
        last = max(config.last_day(now), config.start)
        return dg.RunRequest(tags=run_tags(job.catch_up(config, database, last)))
    except FusionError as error:
        record_failed_run(home, str(error))
        return dg.SkipReason(str(error))


def is_run_waiting(
    instance: dg.DagsterInstance, job_name: str, tags: Mapping[str, str] | None = None
) -> bool:
    """Whether a run with these tags has yet to start. It will read all that another one would."""
    statuses = [dg.DagsterRunStatus.QUEUED, dg.DagsterRunStatus.NOT_STARTED]
    waiting = dg.RunsFilter(job_name=job_name, statuses=statuses, tags=tags)
    return instance.get_runs_count(waiting) > 0


def clock_leads(config: Config) -> list[timedelta]:
    """Each span by which the foremost clock is ahead of the home's zone in the coming year.

    They ascend. Zero is always among them, and is alone unless summer time reorders the sites.
    """
    hours = pd.date_range(datetime.now(UTC), periods=HOURS_IN_A_YEAR, freq=HOUR)
    clocks = {zone: hours.tz_convert(zone).tz_localize(None) for zone in config.timezones}
    leads = np.max([clock - clocks[config.timezone] for clock in clocks.values()], axis=0)
    return sorted({timedelta(), *pd.TimedeltaIndex(np.unique(leads)).to_pytimedelta()})


def daily_schedule(home: Home, job_name: str) -> dg.ScheduleDefinition:
    """The schedule `daily_forecast`, which runs when the foremost clock shows `daily_run_at`.

    A schedule has one zone. So it ticks once for each of the `clock_leads`, and skips those ticks
    that are for another season.
    """
    config = home.config
    run_at = datetime.combine(config.start, config.daily_run_at)
    cron_by_lead = {lead: _daily_cron(run_at - lead) for lead in clock_leads(config)}
    crons = list(cron_by_lead.values())

    @dg.schedule(
        name="daily_forecast",
        description="Forecasts through the horizon, and catches up on missed days.",
        job_name=job_name,
        cron_schedule=crons if len(crons) > 1 else crons[0],
        execution_timezone=config.timezone,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    def schedule(
        context: dg.ScheduleEvaluationContext, database: dg.ResourceParam[Database]
    ) -> dg.RunRequest | dg.SkipReason:
        now = context.scheduled_execution_time
        local_time = now.astimezone(ZoneInfo(config.timezone)).replace(tzinfo=None)
        lead = config.clock(now) - local_time
        tick = _daily_cron(local_time)
        # A tick that was moved by a change of the clocks, or is tried by hand, is none of them.
        if tick in crons and tick != cron_by_lead.get(lead, tick):
            return dg.SkipReason(
                "This tick is for another season's clocks. "
                f"The daily run is at {run_at - lead:%H:%M} in {config.timezone}."
            )
        request = catch_up_run(home, database, now)
        if isinstance(request, dg.SkipReason):
            return _skip_until_refresh(str(request.skip_message), config, now)
        return request

    return schedule


def _daily_cron(at: datetime) -> str:
    return f"{at.minute} {at.hour} * * *"


def hourly_schedule(home: Home, job_name: str) -> dg.ScheduleDefinition:
    """The schedule `hourly_refresh`."""

    @dg.schedule(
        name="hourly_refresh",
        description="Fetches readings and weather: in daylight, and once after midnight.",
        job_name=job_name,
        cron_schedule=f"{HOURLY_RUN_MINUTE} * * * *",
        # Every zone is whole quarter hours from UTC, whose clock never skips or repeats an hour.
        execution_timezone="UTC",
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    def schedule(
        context: dg.ScheduleEvaluationContext, database: dg.ResourceParam[Database]
    ) -> dg.RunRequest | dg.SkipReason:
        now = context.scheduled_execution_time
        if not is_refresh_due(home.config, now):
            return _skip_until_refresh("No refresh is due.", home.config, now)
        request = catch_up_run(home, database, now)
        if isinstance(request, dg.SkipReason):
            return _skip_until_refresh(str(request.skip_message), home.config, now)
        # Runs that take over an hour would otherwise pile up. A tick tried by hand has no instance.
        if context.instance_ref and is_run_waiting(context.instance, job_name, request.tags):
            return dg.SkipReason(ALREADY_WAITING)
        return request

    return schedule


def is_refresh_due(config: Config, now: datetime) -> bool:
    """Whether some site has begun a new day in the last hour, or has sun within an hour of now."""
    # The day after the end still has to judge the last one.
    if config.end and config.today(now) > config.end + timedelta(1):
        return False
    sites = config.sites.values()
    moment = pd.Timestamp(now).tz_convert("UTC")
    moments = pd.date_range(moment - HOUR, moment + HOUR, freq=QUARTER)
    for timezone in {site.timezone for site in sites}:
        an_hour_ago = moments[0].tz_convert(timezone)
        if an_hour_ago.date() != (an_hour_ago + HOUR).date():
            return True
    # Sites within a degree of each other see the sun at nearly the same times.
    regions = {(round(site.latitude), round(site.longitude)) for site in sites}
    return any(sees_the_sun(latitude, longitude, moments) for latitude, longitude in regions)


def _skip_until_refresh(reason: str, config: Config, now: datetime) -> dg.SkipReason:
    """A skipped tick that says when the hourly schedule next starts a run."""
    last_tick = now.astimezone(UTC).replace(minute=HOURLY_RUN_MINUTE, second=0, microsecond=0)
    if last_tick > now:
        last_tick -= HOUR
    for hours in range(1, MAX_HOURS_BETWEEN_REFRESHES + 1):
        tick = last_tick + hours * HOUR
        if is_refresh_due(config, tick):
            due_at = clock_time(tick.timestamp(), config.timezone)
            return _skip(reason, f"The next refresh is at {due_at}.")
    return _skip(reason, f"No refresh follows, since the history ends on {config.end}.")


def _skip(reason: str, outlook: str) -> dg.SkipReason:
    return dg.SkipReason(f"{reason.rstrip('.')}. {outlook}")


def inbox_sensor(home: Home, job_name: str) -> dg.SensorDefinition:
    """The sensor `inbox_changed`."""

    @dg.sensor(
        name="inbox_changed",
        description="Forecasts again when a file of the inbox is added, changed or removed.",
        job_name=job_name,
        minimum_interval_seconds=LOOKS_EVERY_S,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def sensor(
        context: dg.SensorEvaluationContext, database: dg.ResourceParam[Database]
    ) -> dg.RunRequest | dg.SkipReason:
        fail_own_dead_runs(context.instance, job_name)
        now_s = time.time()
        inbox = list_folder(home.path / "inbox")
        look = look_at(inbox, Cursor.of(context.cursor), now_s, home.config.timezone)
        next_look = clock_time(now_s + LOOKS_EVERY_S, home.config.timezone)
        if look.reason:
            context.update_cursor(look.cursor.as_text())
            return dg.SkipReason(look.reason)

        # The cursor moves only with a run, so one follows as soon as the obstacle is gone.
        if is_run_waiting(context.instance, job_name):
            return _skip(ALREADY_WAITING, f"The next look is at {next_look}.")
        request = catch_up_run(home, database)
        if isinstance(request, dg.SkipReason):
            return _skip(str(request.skip_message), f"The next try is at {next_look}.")
        context.update_cursor(look.cursor.as_text())
        return request

    return sensor
