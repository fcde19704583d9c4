"""An expiry as a spreadsheet or a person writes it. What could be two dates is refused."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone
from typing import Final

from ..core.errors import PolicyError

#: A day with no time counts until this moment of it.
END_OF_DAY: Final = time(23, 59, 59, tzinfo=timezone.utc)

# The calendar module's names follow the process's locale.
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME = re.compile(
    r"(?:t|,? (?:at )?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?(?:([ap])\.?m\.?)? ?"
    r"(z|utc|gmt)?(?:([+-])(\d\d?)(?::?([0-5]\d))?)?$"
)
_DAY = re.compile(r"(\w+)[-./, ]+(\w+)[-./, ]+(\w+)\.?|(\d{4})(\d\d)(\d\d)", re.ASCII)
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b( of\b)?")
_HOW = "Write it as year-month-day, such as 2030-01-31."


def read_until(text: str) -> datetime:
    """The moment at which something ends. With no zone it is in UTC."""
    plain = _WEEKDAY.sub("", " ".join(text[:100].lower().split()).removeprefix("'"))
    clock = _TIME.search(plain)
    days = sorted(_days(_ORDINAL.sub("", plain[: clock.start()] if clock else plain)))
    if len(days) > 1:
        first, second = (f"{d.day} {_MONTHS[d.month - 1].title()} {d.year}" for d in days[:2])
        raise PolicyError(
            f"The date {text!r:.80} could be read two ways: as {first}, or as {second}. {_HOW}"
        )
    if not days and re.fullmatch(r"\d{5}([.,]\d+)?", plain):
        raise PolicyError(
            f"{text!r:.80} is a spreadsheet's number for a date, and programs count those from "
            "different days. Format the column as dates, and save the sheet again."
        )
    if days:
        with suppress(ValueError, OverflowError):
            moment = datetime.combine(days[0], _time(clock) if clock else END_OF_DAY)
            return moment.astimezone(timezone.utc)
    raise PolicyError(f"{text!r:.80} is not a date. {_HOW}")


def _days(text: str) -> set[date]:
    """Every date that ``text`` could be."""
    if not (found := _DAY.fullmatch(text)):
        return set()
    a, b, c = filter(None, found.groups())
    orders = [(c, b, a), (c, a, b)]
    # 31-Jan-30 is Excel's own form, and has its day first in every country.
    if len(a) == 4 or (len(c) < 4 and b.isdigit()):
        orders.append((a, b, c))
    days = set()
    for year, month, day in orders:
        named = [n for n, name in enumerate(_MONTHS, 1) if month[2:] and name.startswith(month)]
        with suppress(ValueError, OverflowError):
            number = int(year) + 2000 * (len(year) == 2)
            if len(year) in (2, 4):
                days.add(date(number, named[0] if named else int(month), int(day)))
    return days


def _time(clock: re.Match[str]) -> time:
    hour, minute, second, fraction, half, zone, sign, hours, minutes = clock.groups("")
    if half and not 1 <= int(hour) <= 12:
        raise ValueError(hour)
    hour_of_day = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    moment = time(hour_of_day, int(minute), int(second or 0), int(f"{fraction:0<6.6}"))
    if moment == time() and not (zone or sign):
        return END_OF_DAY  # a spreadsheet adds midnight to a cell that holds only a day
    offset = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
    return moment.replace(tzinfo=timezone(-offset if sign == "-" else offset))
