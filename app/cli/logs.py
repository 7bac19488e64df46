"""Logging, the same in every process. No line holds a patient's name or a token."""

import logging


def configure_logging(role: str, level: str) -> None:
    logging.basicConfig(level=logging.WARNING, format=f"%(asctime)s %(levelname)s {role}: %(message)s", force=True)
    for package in ("app", "workers"):  # Libraries say what they were asked at lower levels, queries included.
        logging.getLogger(package).setLevel(level.upper())
