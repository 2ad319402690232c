# `dagster dev` serves the home in FUSION_HOME, else ./data.
load_from:
  - python_module:
      module_name: fusion_pipeline.definitions
