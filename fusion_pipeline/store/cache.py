"""The files in `cache/`. One that is missing, damaged or from other code is made again."""

import hashlib
import logging
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from fusion_pipeline.errors import FusionError
from fusion_pipeline.text import write_atomically

log = logging.getLogger(__name__)

# A pickle can be trusted only under the code and the libraries that wrote it.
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
