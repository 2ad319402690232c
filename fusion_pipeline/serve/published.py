"""A home's published files, as the HTTP server reads them while runs replace them."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from pydantic import AwareDatetime, BaseModel, TypeAdapter, ValidationError

from fusion_pipeline.config import Home
from fusion_pipeline.util.problems import Problem

# A forecast may be stamped a moment ahead, as when a clock is corrected by a few seconds.
CLOCK_SLACK = timedelta(minutes=5)


class Issue(BaseModel):
    """When a site's forecast was made, and when it turns stale. Both are None until it has one."""

    issued_at: AwareDatetime | None
    stale_at: AwareDatetime | None

    def problem_of_age(self, now: datetime) -> Problem | None:
        """These are never stored, since they arise while nothing runs."""
        if self.issued_at is None or self.stale_at is None:
            return Problem("forecast_stale", "there is no forecast yet")
        if self.issued_at > now + CLOCK_SLACK:
            stamp = self.issued_at.isoformat()
            return Problem("clock_wrong", f"the forecast is stamped {stamp}, which is yet to come")
        if now > self.stale_at:
            stamp = self.stale_at.isoformat()
            return Problem("forecast_stale", f"the forecast is stale since {stamp}")
        return None


SITE_LIST = TypeAdapter(dict[str, Issue])


@dataclass(frozen=True)
class Published:
    """The files in a home's `exports/`."""

    home: Home

    def sites(self) -> dict[str, Issue]:
        """The sites in `sites.json`. A missing or damaged file lists none."""
        try:
            return SITE_LIST.validate_json(self.read(self.home.site_list_path.name) or b"{}")
        except ValidationError:
            return {}

    def read(self, *names: str) -> bytes | None:
        """The content of a plain file. None if it is absent, hidden or behind a link.

        It is read in one go. Starlette's FileResponse takes the size before it opens the file, and
        a run may replace the file in between.
        """
        if any(name.startswith(".") for name in names):
            return None
        try:
            path = self.home.exports.resolve().joinpath(*names)
            if not path.is_file() or path.resolve() != path:
                return None
            return path.read_bytes()
        except OSError:
            return None
