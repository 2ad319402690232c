"""Whether the published forecasts are fresh, as the list of sites tells it."""

from datetime import datetime

from pydantic import AwareDatetime, BaseModel, TypeAdapter, ValidationError

# A fleet's answer names only so many sites.
MAX_NAMED_SITES = 20


class ListedSite(BaseModel):
    """A site in `sites.json`. Both times are None until it has a forecast."""

    issued_at: AwareDatetime | None
    stale_at: AwareDatetime | None


class Health(BaseModel):
    """The answer to `/health`. `age_s` is that of the oldest forecast, if there is any."""

    is_healthy: bool
    age_s: int | None
    problems: list[str]


SITE_LIST = TypeAdapter(dict[str, ListedSite])


def parse_sites(site_list: bytes | None) -> dict[str, ListedSite]:
    """The sites in the content of `sites.json`. A missing or damaged file lists none."""
    try:
        return SITE_LIST.validate_json(site_list or b"{}")
    except ValidationError:
        return {}


def health_of(sites: dict[str, ListedSite], now: datetime) -> Health:
    """It is healthy if there are sites, and each has a forecast that is not stale."""
    if not sites:
        return Health(is_healthy=False, age_s=None, problems=["there is no forecast yet"])

    ages_s = []
    problems = []
    for name, site in sites.items():
        if site.issued_at is None or site.stale_at is None:
            problems.append(f"{name}: there is no forecast yet")
            continue
        ages_s.append(round((now - site.issued_at).total_seconds()))
        if now > site.stale_at:
            problems.append(f"{name}: the forecast is stale since {site.stale_at.isoformat()}")
    return Health(
        is_healthy=not problems,
        age_s=max(ages_s, default=None),
        problems=problems[:MAX_NAMED_SITES],
    )
