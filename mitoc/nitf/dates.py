"""Dates: DDHHMMSSZMONYY in NITF 2.0, and CCYYMMDDhhmmss in 2.1."""

import re
from datetime import datetime

from mitoc.nitf.headers import NITF20

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_OLD = re.compile(rf"(\d{{8}})Z({'|'.join(MONTHS)})(\d\d)", re.ASCII)


def full_year(two_digits: int) -> int:
    """NITF 2.0 years run from 1960 to 2059."""
    return two_digits + (1900 if two_digits >= 60 else 2000)


def to_long_form(text: str) -> str | None:
    """Either form as CCYYMMDDhhmmss, in which hyphens may stand for unknown parts."""
    if match := _OLD.fullmatch(text.upper()):
        return f"{full_year(int(match[3]))}{MONTHS.index(match[2]) + 1:02d}{match[1]}"
    return text if re.fullmatch(r"[0-9-]{14}", text) else None


def parse_date(text: str) -> datetime | None:
    """Either form as a UTC time; None unless at least the day is known."""
    long = text if text.isdigit() and text.isascii() and len(text) == 14 else to_long_form(text)
    if long is None:
        return None
    try:
        return (
            datetime.fromisoformat(f"{long[:8]}T{long[8:].replace('-', '0')}Z")
            if "-" not in long[:8]
            else None
        )
    except ValueError:
        return None


def format_date(time: datetime | None, version: str) -> str:
    if version == NITF20:
        return f"{time:%d%H%M%S}Z{MONTHS[time.month - 1]}{time.year % 100:02d}" if time else ""
    return f"{time.year:04d}{time:%m%d%H%M%S}" if time else "-" * 14
