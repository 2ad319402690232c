"""The HTTP server. It reads the published files, and never the database."""
