"""Shows problems as repairs. A module named `repairs` would have to offer flows that fix them."""

import re
from collections import defaultdict

from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir

from .const import DOMAIN, POLL_FAILING
from .coordinator import FusionEntry
from .forecast import Problem

# The codes with a title in translations/en.json. A newer Fusion may have more.
TITLED_CODES = {
    "backup_failing",
    "clock_jumped",
    "clock_wrong",
    "feature_missing",
    "file_misplaced",
    "file_unreadable",
    "files_disagree",
    "forecast_impossible",
    "forecast_stale",
    "inverter_exceeded",
    "angles_mismatch",
    "log_curtailed",
    "log_shifted",
    "meter_fault",
    "model_failing",
    "not_producing",
    "readings_missing",
    "readings_unusable",
    "run_failing",
    "service_failing",
    "size_mismatch",
    "tables_failing",
    "underperforming",
    "weather_missing",
}
# In Markdown, a backslash makes any ASCII punctuation stand for itself.
PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")


@callback
def show_as_repairs(hass: HomeAssistant, entry: FusionEntry, problems: list[Problem]) -> None:
    """Replaces the entry's repairs. There is one for each code, whatever its messages say.

    So a repair that is ignored stays ignored while a message's figures change.
    """
    prefix = f"{entry.entry_id}_"
    by_issue_id = defaultdict(list)
    for problem in problems:
        # A failed poll asks nothing of the owner until the forecast is stale.
        if problem.code != POLL_FAILING:
            by_issue_id[prefix + problem.code].append(problem)

    for domain, issue_id in list(ir.async_get(hass).issues):
        if domain == DOMAIN and issue_id.startswith(prefix) and issue_id not in by_issue_id:
            ir.async_delete_issue(hass, DOMAIN, issue_id)

    for issue_id, alike in by_issue_id.items():
        code = alike[0].code
        is_error = alike[0].severity == "error"
        ir.async_create_issue(
            hass,
            DOMAIN,
            issue_id,
            is_fixable=False,
            severity=ir.IssueSeverity.ERROR if is_error else ir.IssueSeverity.WARNING,
            translation_key=code if code in TITLED_CODES else "other",
            translation_placeholders={
                "name": entry.title,
                "messages": "\n\n".join(_as_markdown(problem) for problem in alike),
            },
        )


def _as_markdown(problem: Problem) -> str:
    """A message can quote a file's name or its cells, which must not become a link or a picture."""
    text = " ".join(problem.message.split())
    extent = []
    if problem.since:
        extent.append(f"since {problem.since}")
    if problem.lost_kwh is not None:
        extent.append(f"about {problem.lost_kwh:g} kWh lost")
    if extent:
        text += f" ({', '.join(extent)})"
    return PUNCTUATION.sub(r"\\\g<0>", text)
