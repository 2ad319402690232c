"""What Dagster loads: the definitions for the home in FUSION_HOME, else ./data."""

import os
from pathlib import Path

from fusion_pipeline.assets.factory import build_own_definitions

defs = build_own_definitions(Path(os.environ.get("FUSION_HOME") or "data"))
