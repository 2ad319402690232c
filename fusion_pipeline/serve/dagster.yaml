# Settings of the Dagster instance. A home gets its own copy, in dagster/dagster.yaml.

# It makes the records of long runs cheap, unless you choose a `storage`.
instance_class:
  module: fusion_pipeline.assets.home_instance
  class: HomeInstance

telemetry:
  enabled: false

nux:
  enabled: false

# DuckDB takes one writer at a time.
concurrency:
  runs:
    max_concurrent_runs: 1

# Fusion's own messages appear in a run's log in the UI.
python_logs:
  managed_python_loggers: [fusion_pipeline]
  python_log_level: INFO

compute_logs:
  module: dagster.core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
