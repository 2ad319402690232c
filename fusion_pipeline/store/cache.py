"""Fitted models: their files in `cache/`, and the table that says which are still valid.

A file that is missing, damaged or from other code is ignored, and its model is fitted again.
"""

import hashlib
import logging
import sys
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import date
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import pandas as pd

from fusion_pipeline.forecast.walk_forward import Fit, PickledModel, Validity
from fusion_pipeline.store.schema import MODEL_FITS
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline.util.text import write_atomically

log = logging.getLogger(__name__)

# A pickle can be trusted only under the code and the libraries that wrote it.
PACKAGE_FOLDER = Path(__file__).parents[1]
LIBRARIES = (
    "fusion-pipeline",
    "numpy",
    "optuna",
    "pandas",
    "pvlib",
    "scipy",
    "scikit-learn",
    "torch",
    "xgboost",
    "xgboost-cpu",
)
_CHECKSUM_BYTES = 16


def read_cached(path: Path, key: str = "") -> bytes | None:
    """What was written under this `key`; None if the file is missing, damaged or of another."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    content = stored[_CHECKSUM_BYTES:]
    return content if stored.startswith(_checksum(key, content)) else None


def write_cached(path: Path, content: bytes, key: str = "") -> None:
    """Replaces the file. Where that fails, it only warns."""
    try:
        write_atomically(path, _checksum(key, content) + content)
    except FusionError as error:
        log.warning("The model will be fitted again next time, since %s", error)


@cache
def code_digest(folder: Path, libraries: tuple[str, ...]) -> str:
    """Changes with Python, with these libraries' versions, and with any source in `folder`."""
    digest = hashlib.sha256(sys.version.encode())
    for library in libraries:
        with suppress(PackageNotFoundError):
            digest.update(f"{library} {version(library)}".encode())
    for path in sorted(folder.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:8]


def _checksum(key: str, content: bytes) -> bytes:
    digest = hashlib.sha256(key.encode())
    digest.update(content)
    return digest.digest()[:_CHECKSUM_BYTES]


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
        validity = Validity(first_served.toordinal(), last_served.toordinal())
        if digest is None:
            fits[site].append(Fit(validity, model=None))
        elif model := _read_model(folder / site, digest):
            fits[site].append(Fit(validity, model))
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
            "date": date.fromordinal(fit.validity.trained_before - 1),
            "first_served": date.fromordinal(fit.validity.first),
            "last_served": date.fromordinal(fit.validity.last),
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
    # A folder in it, such as the nowcast's, cannot be unlinked and stays.
    for path in site_folder.glob("*"):
        with suppress(OSError):
            path.unlink()
    for model in kept:
        write_cached(site_folder / _file_name(model.digest), model.content)


def _read_model(site_folder: Path, digest: str) -> PickledModel | None:
    """None if its file is missing or damaged."""
    content = read_cached(site_folder / _file_name(digest))
    return None if content is None else PickledModel(digest, content)


def _file_name(digest: str) -> str:
    return f"{digest}-{code_digest(PACKAGE_FOLDER, LIBRARIES)}.pickle"
