"""Dates as people write them."""

import re
import unicodedata
from datetime import datetime, timedelta

# In English and French, without accents. Any start of three letters or more names the month.
_MONTHS = (
    *("january janvier", "february fevrier", "march mars", "april avril", "may mai", "june juin"),
    *("july juillet", "august aout", "september septembre", "october octobre", "november novembre"),
    "december decembre",
)
_CLOCK = re.compile(r"[t ,]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[-+]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun|lun|mardi|mer|jeu|ven|sam|dim)[a-z]*\.?,? ")
_GAP = r"(?:[-/.,] ?| )"
_NAME = r"(?P<month>[a-z]{3,9})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_YEAR, _SHORT_YEAR = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)"
_PLAIN = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}(?P<gap>[-/.])(?P<month>\d\d?)(?P=gap){_DAY}",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_YEAR}[-/m](?P<month>\d\d?)",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"{_DAY}\.(?P<month>\d\d?)\.{_SHORT_YEAR}",  # nobody who writes dots puts the month first
        rf"{_DAY}{_GAP}?{_NAME}{_GAP}?{_SHORT_YEAR}",
        rf"{_NAME}{_GAP}{_DAY}{_GAP}{_SHORT_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",
        rf"{_NAME}{_GAP}{_YEAR}",
        rf"{_NAME}-(?P<year>\d\d)",  # what Excel makes of a month
        rf"{_YEAR}[- ]?q(?P<quarter>[1-4])",
        rf"{_YEAR}[- ]?w(?P<week>\d\d?)",
    )
]
_EITHER_WAY = re.compile(rf"(?P<first>\d\d?)(?P<gap>[-/])(?P<second>\d\d?)(?P=gap){_SHORT_YEAR}")
ORDERS = ("day first", "month first")


def readings(text: str) -> dict[str, datetime]:
    """The date that `text` is in each of the ORDERS that suits it. A month or a week means its first day."""
    if len(text) > 60:
        return {}
    text = "".join(c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c))
    text, clock = _without_clock(_WEEKDAY.sub("", text))
    candidates = {}
    if match := _EITHER_WAY.fullmatch(text):
        year, first, second = match["year"], match["first"], match["second"]
        for order, (day, month) in zip(ORDERS, ((first, second), (second, first)), strict=True):
            candidates[order] = _date(year=year, month=month, day=day)
    elif match := next(filter(None, (pattern.fullmatch(text) for pattern in _PLAIN)), None):
        parts = {key: value for key, value in match.groupdict().items() if value and key != "gap"}
        candidates = dict.fromkeys(ORDERS, _date(**parts))
    return {order: date + clock for order, date in candidates.items() if date is not None}


def _without_clock(text: str) -> tuple[str, timedelta]:
    if not (match := _CLOCK.search(text)):
        return text, timedelta()
    hours, minutes, seconds = (int(part or 0) for part in match.groups()[:3])
    if hours > 24 or max(minutes, seconds) > 60:
        return text, timedelta()
    if match[4]:
        hours = hours % 12 + 12 * (match[4] == "pm")
    return text[: match.start()], timedelta(hours=hours, minutes=minutes, seconds=seconds)


def _date(year: str, month: str = "1", day: str = "1", quarter: str = "", week: str = "") -> datetime | None:
    number = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
    if not 1000 <= number <= 9000:
        return None
    try:
        if week:
            return datetime.fromisocalendar(number, int(week), 1)
        return datetime(number, 3 * int(quarter) - 2 if quarter else _month(month), int(day))
    except ValueError:
        return None


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    named = [n for n, names in enumerate(_MONTHS, 1) if any(each.startswith(text) for each in names.split())]
    return named[0] if len(named) == 1 else 0
