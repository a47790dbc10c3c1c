"""Read a column of times: scan numbers, seconds, clock times, or dates with their times.

One form must fit the whole column, so that 01/02 and 13/02 are never read in different ways.
"""

import contextlib
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, timedelta, timezone
from functools import partial
from itertools import pairwise
from typing import Any

from sepy.errors import InputError, advice
from sepy.io.cells import Row
from sepy.io.text import excerpt, parse_number

Times = dict[str, Any]  # what each text stands for

_CLOCK = re.compile(
    r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([AP])\.? ?M\.?)?", re.ASCII | re.I
)
_DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})(?:[ T,_]+(.+))?", re.ASCII)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH = r"(?P<month>[^\W\d_]{3,9})\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_THEN = r"(?:[ T,:]+(?P<clock>.+))?"
_WITH_A_MONTH_NAME = [
    re.compile(_WEEKDAY + r"[-/., ]*".join(parts) + _THEN, re.I)
    for parts in (
        (_DAY, _MONTH, _YEAR),  # 13-Mar-24, as PI writes it
        (_MONTH, _DAY, r"(?<!\d)" + _YEAR),
        (r"(?P<year>\d{4})", _MONTH, _DAY),
    )
]
# Wed Mar 13 21:00:00 2024, as C writes it. It is tried first, since its hour could pass for a year.
_WITH_A_MONTH_NAME.insert(
    0, re.compile(rf"{_WEEKDAY}{_MONTH} +{_DAY} (?P<clock>\d+:.+) (?P<year>\d{{4}})", re.I)
)
_DOTTED_CLOCK = re.compile(r"^(\d\d?)\.(\d\d)\.(\d\d)")  # 09.00.00, as Oracle writes it
# The first letters of each month in English, Portuguese, Spanish and German.
_MONTHS = "jan ene, feb fev, mar mär mrz, apr abr, may mai, jun, jul, aug ago, sep set, "
_MONTHS += "oct out okt, nov, dec dez dic"
_MONTH_NUMBERS = {
    name: k for k, names in enumerate(_MONTHS.split(", "), 1) for name in names.split()
}

_ZONE = re.compile(r"(.+:\d\d(?:[.,]\d+)?(?: ?[AP]M)?) ?([A-Z]{3,4}|Z)?(?:([+-])(\d\d?):?(\d\d)?)?")
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "BRT": -3, "BRST": -2}
_ZONE_HOURS |= {"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_ZONE_HOURS |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6}
_ZONE_HOURS |= {"PST": -8, "PDT": -7}

_SERIAL_ZERO = datetime(1899, 12, 30)  # a spreadsheet counts days from here
_SERIAL_YEARS = (32874, 73051)  # 1990 to 2100
_NAMES_OF_DATES = ("date", "time", "timestamp", "time stamp", "datetime", "date time", "date/time")
_ADVICE = "Write times as numbers, as 14:05:30, or as 2024-03-01 14:05:30, in one form throughout."
_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST = "day first", "month first", "year first"


def read_times(
    first_rows: Mapping[str, Row], heading: str, dayfirst: bool | None, notes: list[str]
) -> Times:
    """Return the number, `timedelta` or `datetime` that each text stands for.

    ``first_rows`` has the first row in which each text stands, and ``heading`` names the column.
    """
    forms: dict[str, Callable[[str], Any]] = {
        "number": _number,
        "clock": _clock,
        "plain date": _plain_date,
        _DAY_FIRST: partial(_numeric_date, "dmy"),
        _MONTH_FIRST: partial(_numeric_date, "mdy"),
        _YEAR_FIRST: partial(_numeric_date, "ymd"),
    }
    readings = {name: _read_all(form, first_rows) for name, form in forms.items()}
    complete = {name: times for name, times in readings.items() if len(times) == len(first_rows)}
    if not complete:
        best = max(readings.values(), key=len)
        text, row = next(item for item in first_rows.items() if item[0] not in best)
        like = "like the others" if best else "in any known form"
        problem = f"{excerpt(text)} is not a time {like}" if text else "it has no time"
        raise InputError(f"Row {row.place}: {problem}. {_ADVICE}")

    if "number" in complete:
        return _serial_dates(complete["number"], heading, notes) or complete["number"]
    if "clock" in complete:
        return complete["clock"]
    if len({time.tzinfo is None for time in next(iter(complete.values())).values()}) > 1:
        raise InputError("Some times have a time zone and others have none.")
    return complete.get("plain date") or _choose_order(complete, dayfirst, notes)


def _read_all(form: Callable[[str], Any], texts: Iterable[str]) -> Times:
    times = {}
    for text in texts:
        with contextlib.suppress(ValueError, OverflowError):
            times[text] = form(text)
    return times


def _choose_order(readings: dict[str, Times], dayfirst: bool | None, notes: list[str]) -> Times:
    """Choose among the orders of day, month and year that fit every date."""
    example = next(iter(next(iter(readings.values()))))
    settle = advice("dayfirst=True or dayfirst=False", "--dayfirst or --monthfirst")
    # Read in the wrong order, a series that passes midnight jumps by a month or a year.
    unbroken = [order for order, times in readings.items() if _longest_gap(times) < timedelta(1)]

    if dayfirst is not None:
        order = _DAY_FIRST if dayfirst else _MONTH_FIRST
        if order not in readings:
            raise InputError(f"The dates cannot have the {order}, only the {next(iter(readings))}.")
        if unbroken and order not in unbroken:
            notes.append(f"The dates jump with the {order}, but would not with the {unbroken[0]}.")
        return readings[order]

    likely = unbroken or list(readings)
    if len(likely) > 1 and _YEAR_FIRST in likely:  # which is rare with a year of two digits
        likely.remove(_YEAR_FIRST)
    order = likely[0]
    times = readings[order]
    rivals = [other for other in readings if other != _YEAR_FIRST and readings[other] != times]
    if not rivals or ("." in example[:3] and order == _DAY_FIRST):  # dots go with the day first
        return times
    several_days = len({time.date() for time in times.values()}) > 1
    if len(likely) > 1 and several_days and "/" in example:
        raise InputError(f"The dates could have the day or the month first. Give {settle}.")
    notes.append(
        f"The date of {excerpt(example)} was read with the {order}, as {times[example]:%Y-%m-%d}. "
        f"To settle that, give {settle}."
    )
    return times


def _longest_gap(times: Times) -> timedelta:
    gaps = (later - earlier for earlier, later in pairwise(sorted(times.values())))
    return max(gaps, default=timedelta(0))


def _serial_dates(numbers: Times, heading: str, notes: list[str]) -> Times | None:
    """Read numbers such as 45364.5 as a spreadsheet's dates, where nothing says otherwise."""
    first, last = _SERIAL_YEARS
    if heading not in _NAMES_OF_DATES or not all(first < n < last for n in numbers.values()):
        return None
    if heading != "date" and all(isinstance(number, int) for number in numbers.values()):
        return None

    # A fraction of a day is seldom stored exactly: round it, unless that joins two times.
    for digits in (0, 3, 6):
        seconds = {text: round(days * 86400, digits) for text, days in numbers.items()}
        if len(set(seconds.values())) == len(set(numbers.values())):
            break
    dates = {text: _SERIAL_ZERO + timedelta(seconds=count) for text, count in seconds.items()}
    example = next(iter(dates))
    notes.append(
        f"The times were read as a spreadsheet's dates, {excerpt(example)} as {dates[example]}. If "
        "they are seconds, name the column 'time (s)'."
    )
    return dates


def _number(text: str) -> float:
    number = parse_number(text.replace(",", "."))
    if number is None:
        raise ValueError(text)
    return int(number) if number.is_integer() else number


def _clock(text: str) -> timedelta:
    found = _CLOCK.fullmatch(text)
    if not found:
        raise ValueError(text)
    hours = int(found[1])
    if found[4]:
        hours = hours % 12 + 12 * (found[4].upper() == "P")
    seconds = float((found[3] or "0").replace(",", "."))
    return timedelta(hours=hours, minutes=int(found[2]), seconds=seconds)


def _plain_date(text: str) -> datetime:
    """Read a date that leaves no doubt: the year of four digits is first, or the month is named."""
    with contextlib.suppress(ValueError):
        return datetime.fromisoformat(text)
    numeric = _DATE.fullmatch(text)
    if numeric and len(numeric[1]) == 4:
        return _moment(numeric[1], int(numeric[3]), int(numeric[4]), numeric[5])

    for pattern in _WITH_A_MONTH_NAME:
        found = pattern.fullmatch(text)
        month = found and _MONTH_NUMBERS.get(found["month"][:3].lower())
        if found and month:
            return _moment(found["year"], month, int(found["day"]), found["clock"])

    # A serial date, beside a clock time or a fraction of a day.
    serial, _, clock = text.partition(" ")
    if not (clock and _SERIAL_YEARS[0] < _number(serial) < _SERIAL_YEARS[1]):
        raise ValueError(text)
    of_day = _clock(clock) if ":" in clock else timedelta(seconds=round(_number(clock) * 86400))
    return _SERIAL_ZERO + timedelta(days=int(_number(serial))) + of_day


def _numeric_date(order: str, text: str) -> datetime:
    """Read three numbers in an order such as "dmy", and any time after them."""
    found = _DATE.fullmatch(text)
    if not found:
        raise ValueError(text)
    parts = dict(zip(order, found.group(1, 3, 4), strict=True))
    return _moment(parts["y"], int(parts["m"]), int(parts["d"]), found[5])


def _moment(year: str, month: int, day: int, clock: str | None) -> datetime:
    """Join a date and a time of day, which may end in a zone."""
    if len(year) not in (2, 4):
        raise ValueError(year)
    full_year = int(year) if len(year) == 4 else datetime.strptime(year, "%y").year
    clock = _DOTTED_CLOCK.sub(r"\1:\2:\3", clock or "0:00")
    clock, zone = _split_zone(clock)
    return datetime(full_year, month, day, tzinfo=zone) + _clock(clock)


def _split_zone(text: str) -> tuple[str, timezone | None]:
    """Part a clock time from a zone such as "CEST", "-03:00" or "UTC+1"."""
    found = _ZONE.fullmatch(text)
    if not found or not (found[2] or found[3]):
        return text, None
    clock, name, sign, hours, minutes = found.groups()
    if name and name not in _ZONE_HOURS:
        raise ValueError(name)
    offset = timedelta(hours=_ZONE_HOURS.get(name, 0))
    if sign:
        offset += int(f"{sign}1") * timedelta(hours=int(hours), minutes=int(minutes or 0))
    return clock, timezone(offset)
