"""Names that Home Assistant stores, and that must therefore not change."""

DOMAIN = "fusion"

CONF_URL = "url"
CONF_TOKEN = "token"
CONF_SITE = "site"

# The code of the problem that the last poll brought no forecast.
POLL_FAILING = "poll_failing"
