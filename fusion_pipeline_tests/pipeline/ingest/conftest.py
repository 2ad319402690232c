import pytest

from fusion_pipeline.store import schema
from fusion_pipeline.store.database import Database


@pytest.fixture(scope="package")
def shared_database():
    return Database(None)


@pytest.fixture
def database(shared_database):
    """An empty database in memory. Emptying one is far quicker than creating its tables."""
    with shared_database.writing() as session:
        session.execute("; ".join(f"TRUNCATE {table.name}" for table in schema.TABLES))
    return shared_database
