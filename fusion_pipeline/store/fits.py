"""Which fitted models are still true to the data, and the files that they are kept in.

The files are a cache. One that is missing, damaged or from other code is fitted again.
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

from fusion_pipeline import models
from fusion_pipeline.errors import FusionError
from fusion_pipeline.models.walk_forward import Fit, PickledModel, Term
from fusion_pipeline.store.schema import MODEL_FITS
from fusion_pipeline.store.session import Session
from fusion_pipeline.text import write_atomically

log = logging.getLogger(__name__)

# A pickle can be trusted only under the code and the libraries that wrote it.
MODELS_FOLDER = Path(models.__file__).parent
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
    """By site, the fits with its fingerprint that serve `first` or a later day.

    A scratch database has no `folder`, and so no fits.
    """
    if folder is None:
        return {}
    rows = session.execute(
        """
        SELECT site, fingerprint, first_served, last_served, digest FROM model_fits
        WHERE last_served >= ? AND site IN (SELECT unnest(?))
        """,
        [first, list(fingerprints)],
    ).fetchall()

    fits = defaultdict(list)
    for site, fingerprint, first_served, last_served, digest in rows:
        if fingerprint != fingerprints[site]:
            continue
        term = Term(first_served.toordinal(), last_served.toordinal())
        if digest is None:
            fits[site].append(Fit(term, model=None))
        elif model := _read_model(folder / site, digest):
            fits[site].append(Fit(term, model))
    return fits


def save_fits(
    session: Session,
    folder: Path | None,
    fingerprints: Mapping[str, str],
    fits: Mapping[str, Collection[Fit]],
) -> None:
    """Stores each site's `fits` in place of all that it had."""
    rows = [
        {
            "site": site,
            "date": date.fromordinal(fit.term.trained_before - 1),
            "first_served": date.fromordinal(fit.term.first),
            "last_served": date.fromordinal(fit.term.last),
            "digest": fit.model.digest if fit.model else None,
            "fingerprint": fingerprints[site],
        }
        for site, of_site in fits.items()
        for fit in of_site
    ]
    session.execute(
        "DELETE FROM model_fits WHERE site IN (SELECT unnest(?::VARCHAR[]))", [list(fits)]
    )
    session.insert(MODEL_FITS, pd.DataFrame(rows))
    if folder is None:
        return
    for site, of_site in fits.items():
        _write_models(folder / site, [fit.model for fit in of_site if fit.model])


def _write_models(site_folder: Path, kept: list[PickledModel]) -> None:
    shutil.rmtree(site_folder, ignore_errors=True)
    try:
        for model in kept:
            path = site_folder / _file_name(model.digest)
            write_atomically(path, _checksum(model.content) + model.content)
    except FusionError as error:
        log.warning("The model will be fitted again next time, since %s", error)


def _read_model(site_folder: Path, digest: str) -> PickledModel | None:
    """None if its file is missing or damaged."""
    try:
        stored = (site_folder / _file_name(digest)).read_bytes()
    except OSError:
        return None
    content = stored[_CHECKSUM_BYTES:]
    if not stored.startswith(_checksum(content)):
        return None
    return PickledModel(digest, content)


def _file_name(digest: str) -> str:
    return f"{digest}-{_code_digest(MODELS_FOLDER, LIBRARIES)}.pickle"


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:_CHECKSUM_BYTES]


@cache
def _code_digest(models_folder: Path, libraries: tuple[str, ...]) -> str:
    digest = hashlib.sha256(sys.version.encode())
    for library in libraries:
        with suppress(PackageNotFoundError):
            digest.update(f"{library} {version(library)}".encode())
    for path in sorted(models_folder.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:8]
