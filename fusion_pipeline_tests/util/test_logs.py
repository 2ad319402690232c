"""A standing process logs no traceback."""

import logging

from fusion_pipeline.util.logs import log_without_tracebacks


def test_an_error_is_logged_as_one_line(caplog):
    log = logging.getLogger("library")
    factory = logging.getLogRecordFactory()
    log_without_tracebacks()
    try:
        log.error("Tick failed:\n%s", "KeyError: 1\n\nStack Trace:\n  File 'x.py'")
        log.error("Request failed", exc_info=ValueError("no such run"))
        assert logging.makeLogRecord({"msg": "blank"}).getMessage() == "blank"
    finally:
        logging.setLogRecordFactory(factory)
    assert caplog.messages == ["Tick failed: KeyError: 1", "Request failed: no such run"]
    assert not any(record.exc_info for record in caplog.records)
