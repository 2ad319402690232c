"""The next steps of a site's log, from its latest readings: the grid, features and models."""
