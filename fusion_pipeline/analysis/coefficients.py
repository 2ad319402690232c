"""What ALHM has learned about a site whose model it is."""

import pickle
from datetime import date
from typing import TYPE_CHECKING

from fusion_pipeline.config import Config
from fusion_pipeline.engine.fingerprint import fingerprints
from fusion_pipeline.stages import GRAPH, ai_forecasts
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.fits import load_fits

if TYPE_CHECKING:
    from fusion_pipeline.models.alhm.coefficients import Coefficient


def alhm_coefficients(config: Config, database: Database, name: str) -> "list[Coefficient] | None":
    """Those of the newest fit in the cache; empty without one, and None for another model."""
    if config.fusion.model_of(config.sites[name]) != "alhm":
        return None
    lasting = {name: fingerprints(config, name, GRAPH.unused_keys(ai_forecasts.STAGE)).lasting}
    with database.reading() as session:
        fits = load_fits(session, database.cache, lasting, first=date.min).get(name, [])
    for fit in sorted(fits, key=lambda fit: fit.term, reverse=True):
        if fit.model:
            return pickle.loads(fit.model.content).coefficients()
    return []
