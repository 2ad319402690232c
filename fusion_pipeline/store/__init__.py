"""The DuckDB file of a home: its schema, connections and transactions. All SQL is here."""
