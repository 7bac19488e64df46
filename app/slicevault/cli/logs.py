"""Logging, the same in every process. No line holds a patient's name or a token."""

import datetime
import json
import logging

from slicevault.settings import Settings


def configure_logging(role: str, settings: Settings) -> None:
    handler = logging.StreamHandler()
    text = logging.Formatter(f"%(asctime)s %(levelname)s {role}: %(message)s")
    handler.setFormatter(_JsonLines(role) if settings.log_format == "json" else text)
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for package in ("slicevault", "slicevault_workers"):  # At lower levels, libraries log patients' queries.
        logging.getLogger(package).setLevel(settings.log_level.upper())


class _JsonLines(logging.Formatter):
    def __init__(self, role: str) -> None:
        super().__init__()
        self._role = role

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.datetime.fromtimestamp(record.created, datetime.UTC).isoformat(),
            "level": record.levelname.lower(),
            "role": self._role,
            "process": record.process,
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry)
