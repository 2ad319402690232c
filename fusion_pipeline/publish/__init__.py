"""What leaves the database: the report and the exports."""
