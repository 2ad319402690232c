"""The nowcaster in service. It is fitted once a day, and kept in the cache.

What it has learned follows from the data and the moment alone, so the cache changes no number.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from fusion_pipeline.config import FusionSettings, Site
from fusion_pipeline.days import DAY
from fusion_pipeline.nowcast.inputs import digest_of_inputs, read_inputs
from fusion_pipeline.nowcast.lags import ENVELOPE_DAYS
from fusion_pipeline.nowcast.nowcaster import MAX_TRAIN_ROWS, Nowcaster
from fusion_pipeline.nowcast.registry import new_nowcaster
from fusion_pipeline.store.cache import LIBRARIES, code_digest, read_cached, write_cached
from fusion_pipeline.store.database import Database

log = logging.getLogger(__name__)

TRAINING_DAYS = 120
# A fit also rests on the code that makes its steps, which lies all over the package.
PACKAGE_FOLDER = Path(__file__).parents[1]


@dataclass(frozen=True)
class Fit:
    """One site's `model` for `count` steps of length `step`, from the readings up to `until`."""

    database: Database
    name: str
    site: Site
    settings: FusionSettings
    model: str
    count: int
    step: pd.Timedelta
    until: pd.Timestamp

    def nowcaster(self) -> Nowcaster:
        """From the cache, or else fitted now."""
        return self._cached("fit", self._key, self._fitted)

    def after_offers(
        self, fitted: Nowcaster, offers: list[tuple[pd.DataFrame, pd.DataFrame]]
    ) -> Nowcaster:
        """`fitted`, once it has been offered each X and Y in turn."""
        digest = hashlib.sha256()
        for X, Y in offers:
            digest.update(X.to_numpy().tobytes() + Y.to_numpy().tobytes())

        def offered() -> Nowcaster:
            for X, Y in offers:
                fitted.partial_fit(X, Y)
            return fitted

        return self._cached("online", f"{self._key} {digest.hexdigest()}", offered)

    @cached_property
    def _key(self) -> str:
        """All that the fit rests on, but for what its file's name says."""
        with self.database.reading() as session:
            data = digest_of_inputs(session, self.name, self.site, self.until, TRAINING_DAYS)
        parts = (
            code_digest(PACKAGE_FOLDER, (*LIBRARIES, "pvlib", "optuna")),
            self.site.model_dump_json(),
            self.settings.research.of_model(self.model).model_dump_json(),
            self.settings.confidence,
            self.step,
            data,
        )
        return repr(parts)

    def _fitted(self) -> Nowcaster:
        log.info("Fitting %s", self.model)
        with self.database.reading() as session:
            inputs = read_inputs(session, self.name, self.site, self.until, TRAINING_DAYS)
        # About half of all steps are dark, and teach nothing.
        useful_span = ENVELOPE_DAYS * DAY + 2 * MAX_TRAIN_ROWS * self.step
        steps = inputs.steps(inputs.logged_until - useful_span, inputs.logged_until, self.step)
        return new_nowcaster(self.model, self.settings, self.count).fit(steps)

    def _cached(self, kind: str, key: str, make: Callable[[], Nowcaster]) -> Nowcaster:
        """Each kind has one file for a model and a count, so the cache does not grow."""
        assert self.database.cache
        file_name = f"{self.model}-{self.count}-{kind}.pickle"
        path = self.database.cache / self.name / "nowcast" / file_name
        content = read_cached(path, key)
        if content is None:
            # The last digits of a matrix product depend on its threads.
            with threadpool_limits(1):
                content = pickle.dumps(make())
            write_cached(path, content, key)
        return pickle.loads(content)
