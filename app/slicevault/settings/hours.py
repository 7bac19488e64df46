"""The hours of the day in which a migration may run."""

import re
import time

_TIME = r"(\d{1,2})(?:[:.]?([0-5]\d))?"
_DAY_MINUTES = 24 * 60


def read_hours(typed: str) -> str:
    """As HH:MM-HH:MM, or empty for the whole day. Raises ValueError."""
    if typed.strip().lower() in ("", "all"):
        return ""
    found = re.fullmatch(rf"\s*{_TIME}\s*[-–]\s*{_TIME}\s*", typed, re.ASCII)
    start, end = (60 * int(found[at]) + int(found[at + 1] or 0) for at in (1, 3)) if found else (0, 0)
    if start == end or max(start, end) > _DAY_MINUTES:
        raise ValueError("give two different times of day, such as 19:00-07:00, or `all`")
    return "-".join(f"{minutes // 60:02}:{minutes % 60:02}" for minutes in (start, end))


def is_within(hours: str) -> bool:
    """By this machine's local time."""
    if not hours:
        return True
    (start, end), now = hours.split("-"), time.strftime("%H:%M")
    return start <= now < end if start < end else not end <= now < start
