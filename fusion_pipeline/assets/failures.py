"""Failures that a user can act on, in Dagster's terms."""

from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg

from fusion_pipeline.errors import FusionError


@contextmanager
def reported_plainly() -> Iterator[None]:
    """Makes the message of a FusionError the description of the step's failure."""
    try:
        yield
    except FusionError as error:
        raise dg.Failure(str(error), allow_retries=False) from None
