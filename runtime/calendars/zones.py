"""Time zones as people write them: offsets, IANA names and abbreviations, all in lower case.

An abbreviation stands for its region's clocks, since EST and CET are often written in summer too. Those of regions in
which some places never change their clocks, such as MST, stand for their offset.
"""

import datetime as dt
import functools
import re
import zoneinfo

from ...errors import InputError

NEW_YORK = zoneinfo.ZoneInfo("America/New_York")

_ABBREVIATIONS = {
    "America/New_York": "et est edt hne hae eastern",
    "America/Chicago": "ct cdt hnc hac central",
    "America/Denver": "mt mdt hnr har mountain",
    "America/Phoenix": "mst",
    "America/Los_Angeles": "pt pst pdt hnp hap pacific",
    "America/Anchorage": "akst akdt",
    "America/Halifax": "adt",
    "America/Sao_Paulo": "brt brst",
    "America/Argentina/Buenos_Aires": "art",
    "Pacific/Honolulu": "hst",
    "Europe/London": "bst",
    "Europe/Lisbon": "wet west wez wesz",
    "Europe/Berlin": "cet cest mez mesz seč selč",
    "Europe/Athens": "eet eest oez oesz",
    "Europe/Moscow": "msk мск",
    "Europe/Istanbul": "trt",
    "Africa/Johannesburg": "sast",
    "Asia/Jerusalem": "idt",
    "Asia/Dubai": "gst",
    "Asia/Bangkok": "ict",
    "Asia/Jakarta": "wib",
    "Asia/Singapore": "sgt myt",
    "Asia/Hong_Kong": "hkt",
    "Asia/Tokyo": "jst",
    "Asia/Seoul": "kst",
    "Australia/Perth": "awst",
    "Australia/Brisbane": "aest",
    "Australia/Sydney": "aedt aet",
    "Pacific/Auckland": "nzst nzdt nzt",
}
_KEYS = {name: key for key, names in _ABBREVIATIONS.items() for name in names.split()}
# For each meaning, the zones of the calendars under which it is meant.
_AMBIGUOUS: dict[str, dict[str, tuple[str, ...]]] = {
    "cst": {
        "America/Chicago": ("America/Chicago", "America/New_York", "America/Toronto"),
        "Asia/Shanghai": ("Asia/Shanghai", "Asia/Hong_Kong", "Asia/Taipei"),
    },
    "ist": {
        "Asia/Kolkata": ("Asia/Kolkata",),
        "Europe/Dublin": ("Europe/Dublin",),
        "Asia/Jerusalem": ("Asia/Jerusalem", "Asia/Tel_Aviv"),
    },
    "ast": {"America/Halifax": ("America/Toronto",), "Asia/Riyadh": ("Asia/Riyadh",)},
}
_LETTER = "[a-zà-ɏа-я]"
_ABBREVIATION = re.compile(
    rf"(?<!{_LETTER})({'|'.join([*_KEYS, *_AMBIGUOUS])})(?!{_LETTER})"
    r"(?! (?:europe|austral|africa|indonesia))"  # Central European Time is not Chicago's
)
_IANA = re.compile(r"[a-z]{2,}(?:/[a-z][a-z_-]*(?:[+-]\d+)?)+")
_OFFSET = r"(?P<sign>[+-]) ?(?P<hours>\d{1,2})(?::?(?P<minutes>\d\d))?"
_GREENWICH = re.compile(rf"(?:gmt|utc|غرينتش|гринуич) ?(?:{_OFFSET})?")
_AFTER_CLOCK = re.compile(rf"z\b| ?{_OFFSET}(?![\d/.-])")


class ZoneError(InputError):
    pass


def take_named(text: str) -> tuple[dt.tzinfo | None, str]:
    """A zone such as Europe/London or GMT-4, and the text without it."""
    if (match := _IANA.search(text)) and match[0] in _iana_keys():
        return zoneinfo.ZoneInfo(_iana_keys()[match[0]]), text.replace(match[0], " ")
    if match := _GREENWICH.search(text):
        return _fixed(match), text.replace(match[0], " ")
    return None, text


def take_offset(after_clock: str) -> tuple[dt.tzinfo | None, str]:
    """The Z or -04:00 that follows a time, and the rest of the text."""
    if match := _AFTER_CLOCK.match(after_clock):
        return _fixed(match), after_clock[match.end() :]
    return None, after_clock


def abbreviated(text: str, home: dt.tzinfo) -> dt.tzinfo | None:
    """`home` is the zone of the market, which settles an abbreviation that has several meanings."""
    match = _ABBREVIATION.search(text)
    if match is None:
        return None
    if match[1] in _KEYS:
        return zoneinfo.ZoneInfo(_KEYS[match[1]])
    meanings = _AMBIGUOUS[match[1]]
    for key, homes in meanings.items():
        if str(home) in homes:
            return zoneinfo.ZoneInfo(key)
    raise ZoneError(
        f"the time zone {match[1].upper()} may be {' or '.join(meanings)}; "
        "write one of these in its place, or name the exchange with --calendar"
    )


def of_heading(heading: str, home: dt.tzinfo) -> dt.tzinfo | None:
    """As in "last trade date (edt)" or "timestamp_utc"."""
    return take_named(heading)[0] or abbreviated(heading, home)


def _fixed(match: re.Match[str]) -> dt.tzinfo:
    size = dt.timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
    return dt.timezone(-size if match["sign"] == "-" else size)


@functools.cache
def _iana_keys() -> dict[str, str]:
    return {key.lower(): key for key in zoneinfo.available_timezones()}
