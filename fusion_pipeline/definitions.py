"""What Dagster loads: the definitions for the home in FUSION_HOME, else ./data."""

import os
from pathlib import Path

from fusion_pipeline.assets.factory import build_definitions
from fusion_pipeline.config import Home

defs = build_definitions(Home.load(Path(os.environ.get("FUSION_HOME") or "data")))
