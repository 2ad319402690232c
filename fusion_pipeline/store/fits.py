"""Which fitted models are still true to the data, and the files that they are kept in.

The files are a cache. One that is missing, damaged or from other library versions is fitted again.
"""

import hashlib
import logging
import shutil
import sys
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import date
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import pandas as pd

from fusion_pipeline.errors import FusionError
from fusion_pipeline.models.walk_forward import Fit
from fusion_pipeline.store.schema import MODEL_FITS
from fusion_pipeline.store.session import Session
from fusion_pipeline.text import write_atomically

log = logging.getLogger(__name__)

LIBRARIES = (
    "fusion-pipeline",
    "numpy",
    "pandas",
    "scipy",
    "scikit-learn",
    "torch",
    "xgboost",
    "xgboost-cpu",
)
_CHECKSUM_BYTES = 16


def load_fits(
    session: Session, folder: Path | None, fingerprints: Mapping[str, str], first: date
) -> dict[str, list[Fit]]:
    """By site, the fits that serve `first` or a later day."""
    fits = defaultdict(list)
    rows = session.execute(
        """
        SELECT site, fingerprint, date, first_served, last_served, digest FROM model_fits
        WHERE last_served >= ? AND site IN (SELECT unnest(?))
        """,
        [first, list(fingerprints)],
    ).fetchall()
    for site, fingerprint, last_trained, first_served, last_served, digest in (
        rows if folder else ()
    ):
        model = _read(_path(folder, site, digest)) if folder and digest else None
        if fingerprint == fingerprints[site] and (model or not digest):
            days = (last_trained.toordinal() + 1, first_served.toordinal(), last_served.toordinal())
            fits[site].append(Fit(*days, digest, model))
    return fits


def save_fits(
    session: Session,
    folder: Path | None,
    fingerprints: Mapping[str, str],
    fits: Mapping[str, Collection[Fit]],
) -> None:
    """In place of all that these sites had."""
    rows = [
        (site, *map(date.fromordinal, (x.day - 1, x.first, x.last)), x.digest, fingerprints[site])
        for site, kept in fits.items()
        for x in kept
    ]
    session.execute(
        "DELETE FROM model_fits WHERE site IN (SELECT unnest(?::VARCHAR[]))", [list(fits)]
    )
    session.insert(MODEL_FITS, pd.DataFrame(rows, columns=MODEL_FITS.column_names))
    for site, kept in fits.items() if folder else ():
        assert folder
        shutil.rmtree(_path(folder, site, "").parent, ignore_errors=True)
        try:
            for fit in kept:
                if fit.model:
                    write_atomically(
                        _path(folder, site, fit.digest), _checksum(fit.model) + fit.model
                    )
        except FusionError as error:
            log.warning("The model will be fitted again next time, since %s", error)


def _path(folder: Path, site: str, digest: str | None) -> Path:
    return folder / site / f"{digest}-{_environment()}.pickle"


def _read(path: Path) -> bytes | None:
    with suppress(OSError):
        content = path.read_bytes()
        model = content[_CHECKSUM_BYTES:]
        return model if content.startswith(_checksum(model)) else None
    return None


def _checksum(model: bytes) -> bytes:
    return hashlib.sha256(model).digest()[:_CHECKSUM_BYTES]


@cache
def _environment() -> str:
    versions = [sys.version]
    for library in LIBRARIES:
        with suppress(PackageNotFoundError):
            versions.append(version(library))
    return hashlib.sha256(repr(versions).encode()).hexdigest()[:8]
