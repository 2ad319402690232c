"""Every table, declared once. The database and the column schemas in the UI both come from here."""

from dataclasses import dataclass, field
from typing import NamedTuple

from fusion_pipeline.util.quantiles import NAMED_LEVELS

VERSION = 9
# A day with one of these reasons is not usable, but its log is complete and true. So it is scored.
TRUE_LOG_REASONS = ("snow", "inverter_off")
# By lead in days, a column of `gti_forecasts`.
LEAD_COLUMNS = {lead: f"lead_{lead}_kwh" for lead in range(1, 8)}


class Column(NamedTuple):
    """`type` is DuckDB's, and `description` is shown in the UI."""

    name: str
    type: str
    description: str


class Issues(NamedTuple):
    """Which issues of fetched weather to read: the newest at each lead up to `lead_count` days.

    With `has_late_ones`, all that were issued after their day had begun are read too.
    """

    lead_count: int
    has_late_ones: bool = False


@dataclass(frozen=True)
class Table:
    """A table, or a view of some of its columns or `issues`.

    Only the name is compared, so the rows that were read through a view are found by their table.
    """

    name: str
    columns: tuple[Column, ...] = field(compare=False)
    issues: Issues | None = field(default=None, compare=False)

    def only(self, *names: str) -> "Table":
        """A view of these columns, and of those that say whose row it is and of when."""
        kept = ("site", "date", "period_start", *names)
        return Table(self.name, tuple(column for column in self.columns if column.name in kept))

    def newest(self, lead_count: int, has_late_ones: bool = False) -> "Table":
        """A view of `fetched_weather` with these `Issues` alone."""
        return Table(self.name, self.columns, Issues(lead_count, has_late_ones))

    @property
    def is_daily(self) -> bool:
        """Whether its rows are whole days, and not hours or other periods."""
        return "period_start" not in self.column_names

    @property
    def time_column(self) -> str:
        """The column that says when a row begins."""
        return "date" if self.is_daily else "period_start"

    @property
    def column_names(self) -> list[str]:
        return [column.name for column in self.columns]


SITE = Column("site", "VARCHAR", "The site's name in fusion.toml")
PLACE = Column("place", "VARCHAR", "Latitude and longitude, to two decimals")
SERVICE = Column("service", "VARCHAR", "The forecast service")
ISSUED_AT = Column("issued_at", "TIMESTAMPTZ", "When the forecast was issued")
DATE = Column("date", "DATE", "The site's local calendar day")
FILE = Column("file", "VARCHAR", "The inbox file that the row comes from")
NAMING = Column("naming", "VARCHAR", "Who named the inverter; only those named alike add up")
PERIOD = (
    Column("period_start", "TIMESTAMPTZ", "When the interval begins"),
    Column("period_end", "TIMESTAMPTZ", "When the interval ends"),
)
FINGERPRINT = Column(
    "fingerprint", "VARCHAR", "Of the settings behind the row; empty once its inputs have changed"
)
FORECAST_KWH = Column("forecast_kwh", "DOUBLE", "The Fusion forecast")
FORECASTER = Column("forecaster", "VARCHAR", "A service, or a file's column `y__<name>`")
FORECASTER_KWH = Column("forecast_kwh", "DOUBLE", "The day's energy, as that forecaster gave it")
BAND = (
    Column("lower_kwh", "DOUBLE", "Lower end of the band, never below zero"),
    Column("upper_kwh", "DOUBLE", "Upper end of the band, never above the physical limit"),
    Column("confidence", "DOUBLE", "The share of days that the band is meant to hold"),
)
QUANTILES = tuple(
    Column(name, "DOUBLE", f"Production stays below this with {100 * level:g} % probability")
    for name, level in NAMED_LEVELS.items()
)
LEAD_DAYS = Column("lead_days", "INTEGER", "How many days ahead it was forecast; 1 for tomorrow")
FLAGS = Column("flags", "VARCHAR", "Reasons to trust the forecast less, separated by spaces")
HELD_BACK_KWH = Column("held_back_kwh", "DOUBLE", "The energy that was lost to curtailment")
IS_IMPUTED = Column("is_imputed", "BOOLEAN", "Made up for lack of data; nothing learns from it")


def _daily(name: str, *columns: Column) -> Table:
    return Table(name, (SITE, DATE, *columns, FINGERPRINT))


def _hourly(name: str, *columns: Column) -> Table:
    return Table(name, (SITE, DATE, *PERIOD, *columns))


INBOX_FILES = Table(
    "inbox_files",
    (
        SITE,
        Column("folder", "VARCHAR", "production, weather or forecasts"),
        FILE,
        Column("digest", "VARCHAR", "Of the content, and of how it was read"),
        Column("error", "VARCHAR", "Why the file could not be read"),
        Column("status", "VARCHAR", "Size, time and settings; while they stay, it is not opened"),
        Column("content_hash", "VARCHAR", "Of the last version that could be read"),
        Column("kept_until", "TIMESTAMPTZ", "Rows before this come from earlier versions"),
        Column("fault", "VARCHAR", "The latest fault of a log's meters, in words"),
        Column("fault_end", "TIMESTAMPTZ", "When that was over"),
    ),
)
RAW_INVERTER_LOGS = Table(
    "raw_inverter_logs",
    (
        SITE,
        FILE,
        NAMING,
        Column("inverter", "VARCHAR", "Empty for the whole site"),
        *PERIOD,
        Column("energy_kwh", "DOUBLE", "Produced in the interval"),
        Column("is_counted", "BOOLEAN", "Whether it is the rise of a counter"),
    ),
)
RAW_WEATHER = Table(
    "raw_weather",
    (
        SITE,
        FILE,
        Column("issued_at", "TIMESTAMPTZ", "When the forecast was issued; empty for day-ahead"),
        *PERIOD,
        Column("variable", "VARCHAR", "pvlib's name, or that of a further column"),
        Column("value", "DOUBLE", "In the variable's own unit"),
    ),
)
RAW_FORECASTS = Table(
    "raw_forecasts",
    (
        SITE,
        FILE,
        DATE,
        Column("y_ai", "DOUBLE", "External AI forecast, kWh"),
        Column("y_gti", "DOUBLE", "External GTI forecast, kWh"),
        Column("y_actual", "DOUBLE", "Production, kWh"),
        Column("daylight_hours", "DOUBLE", "Sunrise to sunset"),
        FORECASTER,
        FORECASTER_KWH,
    ),
)
_FETCHED_VARIABLES = (
    "ghi",
    "dni",
    "dhi",
    "temp_air",
    "wind_speed",
    "relative_humidity",
    "cloud_cover",
    "precipitation",
    "snowfall",
    "pressure",
)
FETCHED_WEATHER = Table(
    "fetched_weather",
    (
        PLACE,
        ISSUED_AT,
        *PERIOD,
        *(Column(name, "DOUBLE", "As in weather files") for name in _FETCHED_VARIABLES),
        Column("model", "VARCHAR", "One of `weather_models`; empty for the best match"),
    ),
)
FETCHED_FORECASTS = Table(
    "fetched_forecasts",
    (
        SITE,
        ISSUED_AT,
        DATE,
        Column("y_ai", "DOUBLE", "Solcast's again, for the published method, kWh"),
        Column("y_gti", "DOUBLE", "Forecast.Solar's again, likewise"),
        Column("asked_for", "VARCHAR", "A digest of the roof that it is a forecast for"),
        FORECASTER,
        FORECASTER_KWH,
    ),
)
FETCHED_PRODUCTION = Table(
    "fetched_production",
    (
        SITE,
        Column("statistic", "VARCHAR", "Its id in Home Assistant"),
        Column("fetched_at", "TIMESTAMPTZ", "When the answer came; a revised value is a new row"),
        *PERIOD,
        Column("energy_kwh", "DOUBLE", "A counter's rise since the row before; see `is_power`"),
        Column("is_power", "BOOLEAN", "Whether the energy is a mean power times the period"),
    ),
)
FETCHES = Table(
    "fetches",
    (
        SERVICE,
        Column("subject", "VARCHAR", "The place or the site"),
        Column("first_day", "DATE", "Of those that need not be asked for again"),
        Column("last_day", "DATE", "Of those that need not be asked for again"),
        Column("fetched_at", "TIMESTAMPTZ", "When the answer came"),
        Column("failed_tries", "INTEGER", "How often these days came back missing; then they wait"),
    ),
)
SERVICE_CALLS = Table(
    "service_calls",
    (
        SERVICE,
        Column("called_at", "TIMESTAMPTZ", "When the request was made"),
        Column("cost", "DOUBLE", "How many calls of the quota it counts for"),
        Column("retry_at", "TIMESTAMPTZ", "When the service said to come back"),
        Column("refused_with", "INTEGER", "The status of a refusal after which the service rests"),
    ),
)
FAILED_FETCHES = Table(
    "failed_fetches",
    (
        SERVICE,
        Column("subject", "VARCHAR", "As in `fetches`"),
        Column("first_day", "DATE", "Of the history that was asked for; empty for a forecast"),
        Column("last_day", "DATE", "Of the history that was asked for; empty for a forecast"),
        Column("first_failed_at", "TIMESTAMPTZ", "It has not been answered since"),
        Column("failed_at", "TIMESTAMPTZ", "When it was last tried"),
        Column("cause", "VARCHAR", "What it then failed with"),
    ),
)
RUN_NUMBER = Column("run_number", "BIGINT", "Counts the runs in the order in which they were made")
RUNS = Table(
    "runs",
    (
        RUN_NUMBER,
        Column("clock_at", "TIMESTAMPTZ", "When it began, by this computer's clock"),
        Column("witness", "VARCHAR", "The service that told it the time"),
        Column("error_s", "DOUBLE", "How far the clock was ahead, by this or an earlier witness"),
        Column("is_checked", "BOOLEAN", "Whether its clock has been compared with the log"),
        Column("fits_log", "BOOLEAN", "Whether the newest reading was shortly before the clock"),
        Column("is_trusted", "BOOLEAN", "If not, the rows with its number are set aside"),
        Column("is_settled", "BOOLEAN", "Whether it is too old to be judged again"),
    ),
)
ROOF_GEOMETRY = _daily(
    "roof_geometry",
    Column("tilt", "DOUBLE", "As the log shows it, or a guess; used only where none is stated"),
    Column("azimuth", "DOUBLE", "Compass bearing, likewise"),
    Column("opposite_share", "DOUBLE", "The share of the kWp on the other side of a gable"),
    Column("uncertainty_deg", "DOUBLE", "How far off the angles may be; empty for a guess"),
    Column("clear_days", "INTEGER", "The days that their fit rests on"),
    Column("is_sure", "BOOLEAN", "Whether that fit can be relied on"),
    Column("contradicts_settings", "BOOLEAN", "Whether it rules out the stated angles"),
    Column("angles_tried_on", "DATE", "When a fit of the angles was last tried"),
    Column(
        "horizon_deg", "DOUBLE[]", "Learned elevations at 0, 5, ..., 355°; none for an open sky"
    ),
)
UNSHADED_KWH = Column("unshaded_kwh", "DOUBLE", "Production under a clear sky, without the horizon")
LOGGED_HOURS = _hourly(
    "logged_hours",
    Column("energy_kwh", "DOUBLE", "Produced in an hour of daylight, on a sound day"),
)
SOLAR_DAYS = _daily(
    "solar_days",
    Column("daylight_hours", "DOUBLE", "Sunrise to sunset"),
    Column("clear_sky_gti_kwh_m2", "DOUBLE", "Irradiation of the arrays under a clear sky"),
    Column("clear_sky_kwh", "DOUBLE", "Production under a clear sky"),
    UNSHADED_KWH,
)
SOLAR_HOURS = _hourly(
    "solar_hours",
    Column("zenith", "DOUBLE", "Of the sun at mid-hour, degrees"),
    Column("apparent_zenith", "DOUBLE", "The same, with refraction"),
    Column("azimuth", "DOUBLE", "Compass bearing of the sun at mid-hour"),
    Column("dni_extra", "DOUBLE", "Irradiance above the atmosphere, W/m²"),
    Column("ghi_clear", "DOUBLE", "Clear-sky irradiance on the horizontal, W/m²"),
    Column("clear_sky_kwh", "DOUBLE", "Production under a clear sky"),
    UNSHADED_KWH,
    Column("beam_share", "DOUBLE", "The share of the hour in which the sun is above the horizon"),
    Column("roof_tilt", "DOUBLE", "Of an array that states none"),
    Column("roof_azimuth", "DOUBLE", "Of an array that states none"),
    Column("opposite_share", "DOUBLE", "The share of such an array that faces the other way"),
)
DAILY_PRODUCTION = _daily(
    "daily_production",
    Column("energy_kwh", "DOUBLE", "Produced, with gaps bridged; empty if nothing was logged"),
    Column("is_usable", "BOOLEAN", "Whether the log shows a working roof, and can be trusted"),
    Column("reason", "VARCHAR", "Why the day is not usable"),
    Column("coverage", "DOUBLE", "The share of the day's clear-sky sunshine that the log covers"),
    Column("clearness", "DOUBLE", "Energy as a share of a clear day's"),
    Column("noon_offset_h", "DOUBLE", "How much later output is centred than under a clear sky"),
    Column("disagreement", "DOUBLE", "The share by which overlapping files differ"),
    Column("capacity_share", "DOUBLE", "Output as a share of the most that the stated size gives"),
    HELD_BACK_KWH,
    Column("looks_held_back", "BOOLEAN", "Whether it looks curtailed, where no key says if it is"),
    Column("roughness", "DOUBLE", "How ragged the hourly curve is; near 0 under a clear sky"),
    Column("peak_kw", "DOUBLE", "The mean power of the best hour, with what was curtailed"),
    Column("inverter_share", "DOUBLE", "The highest power over `inverter_kw`; 0 without that key"),
    Column("checksum_kwh", "DOUBLE", "Of the day's rows; equal only where they are"),
    Column("is_copy", "BOOLEAN", "Whether they repeat those of the day before"),
)
LOGGING_INVERTERS = Table(
    "logging_inverters",
    (SITE, DATE, NAMING, Column("inverters", "INTEGER", "The most that logged in any one hour")),
)
PRODUCTION_HOURS = _hourly(
    "production_hours",
    Column("energy_kwh", "DOUBLE", "Produced in an hour that is fully logged"),
    HELD_BACK_KWH,
)
GTI_FORECASTS = _daily(
    "gti_forecasts",
    Column("gti_kwh", "DOUBLE", "The physics forecast"),
    Column("source", "VARCHAR", "ready_made, weather, partial_weather, outside or clear_sky_proxy"),
    IS_IMPUTED,
    Column("weather_coverage", "DOUBLE", "The share of the day's sunshine that has weather"),
    LEAD_DAYS,
    Column("snow_change_cm", "DOUBLE", "What falls, less what the air can melt"),
    Column("snow_cm", "DOUBLE", "The snow that the forecasts so far leave lying"),
    Column("features", "DOUBLE[]", "The day's means of the extra features, in their order"),
    Column("late_snow_change_cm", "DOUBLE", "The part of the change that follows the sunshine"),
    Column("weather_place", "VARCHAR", "The place of its fetched weather; empty without any"),
    Column("weather_lead_days", "DOUBLE", "How many days before the day its weather was issued"),
    Column("has_impossible_input", "BOOLEAN", "Another's forecast cannot be, and is dropped"),
    Column("impossible_inputs", "VARCHAR", "Whose those are, separated by commas"),
    *(
        Column(name, "DOUBLE", f"Once the day is over: the physics at a lead of {lead}")
        for lead, name in LEAD_COLUMNS.items()
    ),
    Column("shade_kwh", "DOUBLE", "What the horizon takes from the physics; empty without weather"),
    Column("clipped_kwh", "DOUBLE", "What the stated inverters take from it, likewise"),
    Column("broken_cloud_share", "DOUBLE", "How partly cloudy the weather's hours are, up to 1"),
    Column("humidity_percent", "DOUBLE", "The relative humidity while the sun shines"),
)
SOURCE_FORECASTS = Table(
    "source_forecasts",
    (
        SITE,
        DATE,
        Column("source", "VARCHAR", "A `forecaster`, or a weather model's column, as ghi__icon"),
        Column("source_kwh", "DOUBLE", "What it alone forecast for a day that is over"),
    ),
)
GTI_HOURS = _hourly(
    "gti_hours", Column("physics_kwh", "DOUBLE", "The PV chain's result, on days with weather")
)
ROOF_LEVELS = _daily(
    "roof_levels",
    Column("level", "DOUBLE", "Performance index as the day begins; 1 in the roof's first days"),
    Column("since", "DATE", "The last change point of the performance index"),
    Column("former_level", "DOUBLE", "The last index that held before that change point"),
    Column("rival_level", "DOUBLE", "The index after a candidate change point in the last days"),
    Column("rival_chance", "DOUBLE", "The probability that this candidate is real"),
    Column("clear_share", "DOUBLE", "A clear day at an index of 1, over the stated clear sky"),
    Column("cover_chance", "DOUBLE", "The chance that snow or an outage takes most of the day"),
    Column("covered_share", "DOUBLE", "What the roof then gives, over the unobstructed roof"),
    Column("was_covered", "BOOLEAN", "Whether that may have happened on the day before"),
    Column("physics_ratio", "DOUBLE", "Production to expect at an index of 1, over the physics"),
    Column("roof_flags", "VARCHAR", "roof_changed, not_producing or snow, separated by spaces"),
    Column("physics_ratio_days", "INTEGER", "The valid days that `physics_ratio` rests on"),
)
AI_FORECASTS = _daily(
    "ai_forecasts",
    Column("ai_kwh", "DOUBLE", "The learned forecast"),
    Column("source", "VARCHAR", "ready_made, model, physics, carry_forward or gti"),
    IS_IMPUTED,
    Column("fitted_on", "DATE", "The model was fitted on the days before this one"),
    Column("spread_down_kwh", "DOUBLE", "From the hours' forecasts down to their P10, summed"),
    Column("spread_up_kwh", "DOUBLE", "From the hours' forecasts up to their P90, summed"),
    Column("ai_level", "DOUBLE", "The performance index that the forecast assumes"),
    Column("fit_error", "VARCHAR", "Why the day's model could not be fitted; empty if it could"),
)
AI_HOURS = _hourly("ai_hours", Column("ai_kwh", "DOUBLE", "The model's forecast"), *QUANTILES)
MODEL_FITS = _daily(
    "model_fits",
    Column(
        "first_served", "DATE", "The first day that the model forecasts; `date` is its last seen"
    ),
    Column("last_served", "DATE", "The last day that it forecasts"),
    Column("digest", "VARCHAR", "Of its training data; empty if there was too little for a model"),
)
FUSION_WEIGHTS = _daily(
    "fusion_weights",
    Column("w_ai", "DOUBLE", "Weight of the AI forecast"),
    Column("w_gti", "DOUBLE", "Weight of the GTI forecast"),
    Column("b", "DOUBLE", "Intercept, kWh"),
    Column("feature_weights", "DOUBLE[]", "kWh for each unit that a feature lies above its mean"),
    Column("feature_means", "DOUBLE[]", "Of the extra features in training"),
    Column("train_days", "INTEGER", "Valid days in the training window"),
    Column("ridge", "DOUBLE", "The penalty lambda that cross-validation chose"),
    Column("fallback_reason", "VARCHAR", "too_few_days or ill_conditioned; empty for a regression"),
    Column("trained_on", "DATE", "The weights were trained on the days before this one"),
    Column("trigger", "VARCHAR", "Why they were trained then: cold_start, schedule or drift"),
)
DAILY_SCALE = _daily(
    "daily_scale",
    Column("scale", "DOUBLE", "Recent production over the blend"),
    Column("window_days", "INTEGER", "The size of the calibration window"),
    Column("is_scale_kept", "BOOLEAN", "Too few ratios, so this is the last valid scale, or 1"),
)
FORECASTS = _daily(
    "forecasts",
    FORECAST_KWH,
    Column("max_kwh", "DOUBLE", "The physical limit: the roof's best possible day"),
    LEAD_DAYS,
    FLAGS,
    Column("max_kw", "DOUBLE", "The physical limit of an hour's mean power"),
    Column("scaled_kwh", "DOUBLE", "The scaled blend, at a performance index of 1"),
    Column("free_kwh", "DOUBLE", "That, corrected and at the roof's index; without snow or outage"),
    Column("bold_kwh", "DOUBLE", "The raw forecast at an index of 1, before shrinkage"),
    Column("climate_kwh", "DOUBLE", "Climatology: a typical day of late, at an index of 1"),
    Column("usual_lead_days", "INTEGER", "The lead that the model and the band have learned at"),
    Column("boldness", "DOUBLE", "Shrinkage: 1 keeps the raw forecast, and 0 gives climatology"),
    Column("own_kwh", "DOUBLE", "The forecast without outside ones; empty if there is no other"),
    Column("unpooled_kwh", "DOUBLE", "`bold_kwh` before the outside forecasts are pooled with it"),
    Column("spread_factor", "DOUBLE", "The error to expect with them, over that without"),
    Column(
        "disagreement_kwh", "DOUBLE", "How far the pooled forecasts lie apart, at an index of 1"
    ),
)
POOLED_FORECASTS = Table(
    "pooled_forecasts",
    (
        SITE,
        DATE,
        FORECASTER,
        FORECASTER_KWH,
        Column("corrected_kwh", "DOUBLE", "That without its bias, at a performance index of 1"),
        Column("weight", "DOUBLE", "Its share in the day's forecast; Fusion's own has the rest"),
    ),
)
FORECAST_UNCERTAINTY = _daily(
    "forecast_uncertainty",
    Column("sigma_kwh", "DOUBLE", "Robust spread of recent errors; empty with fewer than five"),
    *BAND,
    *QUANTILES,
    Column("quantiles_kwh", "DOUBLE[]", "At 5, 10, ..., 95 %"),
    LEAD_DAYS,
    Column("band_flags", "VARCHAR", "Reasons to trust the band less, separated by spaces"),
    Column(
        "hourly_factors", "DOUBLE[]", "Calibrate the hours' P10, then P90; at a high and a low sun"
    ),
)
HOURLY_FORECASTS = _hourly("hourly_forecasts", FORECAST_KWH, *QUANTILES, LEAD_DAYS)
ISSUED_FORECASTS = Table(
    "issued_forecasts",
    (
        SITE,
        DATE,
        Column("issued_at", "TIMESTAMPTZ", "When these numbers were written"),
        FORECAST_KWH,
        *BAND,
        *QUANTILES,
        LEAD_DAYS,
        FLAGS,
    ),
)
FORECAST_SCORES = Table(
    "forecast_scores",
    (
        *(column for column in ISSUED_FORECASTS.columns if column != FLAGS),
        Column("actual_kwh", "DOUBLE", "What the day then gave"),
    ),
)
REST_OF_DAY = (
    Column("remaining_from", "TIMESTAMPTZ", "The end of fresh readings, or else `issued_at`"),
    Column("remaining_kwh", "DOUBLE", "Forecast from then to the end of the day"),
    Column("remaining_p10_kwh", "DOUBLE", "The rest of the day stays below this one time in ten"),
    Column("remaining_p90_kwh", "DOUBLE", "The rest of the day exceeds this one time in ten"),
    Column("remaining_day_ahead_kwh", "DOUBLE", "The day-ahead forecast for the same hours"),
)
LIVE_FORECASTS = _daily(
    "live_forecasts",
    Column("issued_at", "TIMESTAMPTZ", "The row rests on what was known at this moment"),
    Column("forecast_kwh", "DOUBLE", "The whole day: what is produced, and what remains"),
    *BAND,
    *QUANTILES,
    Column("lead_days", "INTEGER", "How many days ahead it is forecast; 0 for today"),
    FLAGS,
    Column("produced_kwh", "DOUBLE", "Until `remaining_from`; empty without readings"),
    *REST_OF_DAY,
)
LIVE_QUARTERS = _hourly(
    "live_quarters",
    Column("forecast_kwh", "DOUBLE", "What was measured, or else the live forecast"),
    *QUANTILES,
    Column("is_measured", "BOOLEAN", "Whether the energy comes from readings"),
    Column("day_ahead_kwh", "DOUBLE", "The quarter's part of `hourly_forecasts`"),
    Column("clear_sky_kwh", "DOUBLE", "Production under a clear sky"),
)
ISSUED_LIVE_FORECASTS = Table(
    "issued_live_forecasts",
    (
        SITE,
        DATE,
        Column("from_hour", "INTEGER", "It is the first issue from this local hour on: 0, 3, ..."),
        ISSUED_AT,
        *REST_OF_DAY,
    ),
)
LIVE_SCORES = Table(
    "live_scores",
    (
        *ISSUED_LIVE_FORECASTS.columns,
        Column("remaining_actual_kwh", "DOUBLE", "What those hours gave; empty if not resolved"),
        Column("checksum_kwh", "DOUBLE", "That of `daily_production`, when the day was scored"),
    ),
)

INPUT_TABLES = (
    INBOX_FILES,
    RAW_INVERTER_LOGS,
    RAW_WEATHER,
    RAW_FORECASTS,
    FETCHED_WEATHER,
    FETCHED_FORECASTS,
    FETCHED_PRODUCTION,
)
# All of these can be made again from the inputs.
COMPUTED_TABLES = (
    ROOF_GEOMETRY,
    LOGGED_HOURS,
    SOLAR_DAYS,
    SOLAR_HOURS,
    DAILY_PRODUCTION,
    PRODUCTION_HOURS,
    LOGGING_INVERTERS,
    GTI_FORECASTS,
    GTI_HOURS,
    SOURCE_FORECASTS,
    ROOF_LEVELS,
    AI_FORECASTS,
    AI_HOURS,
    MODEL_FITS,
    FUSION_WEIGHTS,
    DAILY_SCALE,
    FORECASTS,
    POOLED_FORECASTS,
    FORECAST_UNCERTAINTY,
    HOURLY_FORECASTS,
    FORECAST_SCORES,
    LIVE_FORECASTS,
    LIVE_QUARTERS,
    LIVE_SCORES,
)
# The tables whose rows depend on a run's clock, each with the column of its stamp. As stored, they
# also have RUN_NUMBER, which the session fills in.
RUN_STAMPS = {
    FETCHED_WEATHER: "issued_at",
    FETCHED_FORECASTS: "issued_at",
    FETCHED_PRODUCTION: "fetched_at",
    FETCHES: "fetched_at",
    FAILED_FETCHES: "failed_at",
    SERVICE_CALLS: "called_at",
    ISSUED_FORECASTS: "issued_at",
    ISSUED_LIVE_FORECASTS: "issued_at",
}
TABLES = tuple(
    Table(table.name, (*table.columns, RUN_NUMBER)) if table in RUN_STAMPS else table
    for table in dict.fromkeys((*INPUT_TABLES, *RUN_STAMPS, RUNS, *COMPUTED_TABLES))
)
TABLES_BY_NAME = {table.name: table for table in TABLES}
