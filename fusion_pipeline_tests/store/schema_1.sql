CREATE TABLE inbox_files (
    "site" VARCHAR, "folder" VARCHAR, "file" VARCHAR, "digest" VARCHAR,
    "error" VARCHAR
);
CREATE TABLE raw_inverter_logs (
    "site" VARCHAR, "file" VARCHAR, "period_start" TIMESTAMPTZ, "period_end" TIMESTAMPTZ,
    "energy_kwh" DOUBLE
);
CREATE TABLE raw_weather (
    "site" VARCHAR, "file" VARCHAR, "issued_at" TIMESTAMPTZ, "period_start" TIMESTAMPTZ,
    "period_end" TIMESTAMPTZ, "variable" VARCHAR, "value" DOUBLE
);
CREATE TABLE raw_forecasts (
    "site" VARCHAR, "file" VARCHAR, "date" DATE, "y_ai" DOUBLE,
    "y_gti" DOUBLE, "y_actual" DOUBLE, "daylight_hours" DOUBLE
);
CREATE TABLE solar_days (
    "site" VARCHAR, "date" DATE, "daylight_hours" DOUBLE, "clear_sky_gti_kwh_m2" DOUBLE,
    "clear_sky_kwh" DOUBLE, "fingerprint" VARCHAR
);
CREATE TABLE solar_hours (
    "site" VARCHAR, "date" DATE, "period_start" TIMESTAMPTZ, "period_end" TIMESTAMPTZ,
    "zenith" DOUBLE, "apparent_zenith" DOUBLE, "azimuth" DOUBLE, "dni_extra" DOUBLE,
    "ghi_clear" DOUBLE, "clear_sky_kwh" DOUBLE
);
CREATE TABLE daily_production (
    "site" VARCHAR, "date" DATE, "energy_kwh" DOUBLE, "is_usable" BOOLEAN,
    "reason" VARCHAR, "coverage" DOUBLE, "fingerprint" VARCHAR
);
CREATE TABLE production_hours (
    "site" VARCHAR, "date" DATE, "period_start" TIMESTAMPTZ, "period_end" TIMESTAMPTZ,
    "energy_kwh" DOUBLE
);
CREATE TABLE gti_forecasts (
    "site" VARCHAR, "date" DATE, "gti_kwh" DOUBLE, "source" VARCHAR,
    "is_imputed" BOOLEAN, "weather_coverage" DOUBLE, "features" DOUBLE[], "fingerprint" VARCHAR
);
CREATE TABLE gti_hours (
    "site" VARCHAR, "date" DATE, "period_start" TIMESTAMPTZ, "period_end" TIMESTAMPTZ,
    "physics_kwh" DOUBLE
);
CREATE TABLE ai_forecasts (
    "site" VARCHAR, "date" DATE, "ai_kwh" DOUBLE, "source" VARCHAR,
    "is_imputed" BOOLEAN, "fitted_on" DATE, "fingerprint" VARCHAR
);
CREATE TABLE fusion_weights (
    "site" VARCHAR, "date" DATE, "w_ai" DOUBLE, "w_gti" DOUBLE,
    "b" DOUBLE, "feature_weights" DOUBLE[], "feature_means" DOUBLE[], "train_days" INTEGER,
    "ridge" DOUBLE, "fallback_reason" VARCHAR, "trained_on" DATE, "trigger" VARCHAR,
    "fingerprint" VARCHAR
);
CREATE TABLE daily_scale (
    "site" VARCHAR, "date" DATE, "scale" DOUBLE, "window_days" INTEGER,
    "is_scale_kept" BOOLEAN, "fingerprint" VARCHAR
);
CREATE TABLE forecasts (
    "site" VARCHAR, "date" DATE, "forecast_kwh" DOUBLE, "max_kwh" DOUBLE,
    "flags" VARCHAR, "fingerprint" VARCHAR
);
CREATE TABLE forecast_uncertainty (
    "site" VARCHAR, "date" DATE, "sigma_kwh" DOUBLE, "lower_kwh" DOUBLE,
    "upper_kwh" DOUBLE, "confidence" DOUBLE, "fingerprint" VARCHAR
);
CREATE TABLE issued_forecasts (
    "site" VARCHAR, "date" DATE, "issued_at" TIMESTAMPTZ, "forecast_kwh" DOUBLE,
    "lower_kwh" DOUBLE, "upper_kwh" DOUBLE, "confidence" DOUBLE, "flags" VARCHAR
);
CREATE TABLE schema_version AS SELECT 1 AS version;
