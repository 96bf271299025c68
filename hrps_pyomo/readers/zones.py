"""What a file says about its own clock."""

import datetime as dt
import re
import zoneinfo
from collections.abc import Iterable, Sequence

from hrps_pyomo.readers.clock import HOUR, TimezoneError, fixed_zone_name, zone
from hrps_pyomo.readers.table import normalised, words_of

# The marks for winter and summer, a zone that keeps both, and its winter offset in hours.
_FAMILIES = (
    ("CET", "CEST", "Europe/Brussels", 1),
    ("MEZ", "MESZ", "Europe/Berlin", 1),
    ("WET", "WEST", "Europe/Lisbon", 0),
    ("EET", "EEST", "Europe/Athens", 2),
    ("GMT", "BST", "Europe/London", 0),
    ("EST", "EDT", "America/New_York", -5),
    ("CST", "CDT", "America/Chicago", -6),
    ("MST", "MDT", "America/Denver", -7),
    ("PST", "PDT", "America/Los_Angeles", -8),
    ("AEST", "AEDT", "Australia/Sydney", 10),
    ("ACST", "ACDT", "Australia/Adelaide", 9.5),
    ("NZST", "NZDT", "Pacific/Auckland", 12),
)
_PREVAILING = {"EPT": "America/New_York", "CPT": "America/Chicago", "PPT": "America/Los_Angeles"}
MARKS: dict[str, float | None] = {
    **{winter: hours for winter, _, _, hours in _FAMILIES},
    **{summer: hours + 1 for _, summer, _, hours in _FAMILIES},
    **{"UTC": 0, "Z": 0, "AWST": 8, "JST": 9, "KST": 9, "SGT": 8, "HKT": 8, "SAST": 2, "MSK": 3},
    # Each of these names several zones.
    **dict.fromkeys(("CST", "IST", "AST")),
}
_ZONE_KEY = re.compile(
    r"(?P<whose>data|output|logger|site|local|station)?"
    r"(?:time(?:stamps?)?(?:zone|reference|standard|base|offset)(?:offset)?|tz(?:offset)?|zeit(?:zone|bezug|basis)"
    r"|fuseau(?:horaire)?|zonahoraria|tijdzone|fusoorario|часовоипояс"
    r"|(?:time)?(?:utc|gmt)(?:time)?(?:offset|versatz)|(?:hours|(?:time)?(?:offset|difference)|decalage)(?:from|to)?(?:utc|gmt))"
    r"(?:(?:from|to)?(?:utc|gmt))?(?:of(?:the)?(?:data|timestamps))?(?:in)?(?P<unit>h|hrs?|hours?|min|minutes|s|seconds)?"
)
_NAMED_ZONES = {
    r"(?<!australian )eastern (prevailing )?time": "America/New_York",
    r"(?<!australian )central (prevailing )?time": "America/Chicago",
    r"mountain (prevailing )?time": "America/Denver",
    r"pacific (prevailing )?time": "America/Los_Angeles",
}
_RELATIVE_TO_UTC = re.compile(
    r"(?i)offset|(?:from|ahead of|behind|to) (?:utc|gmt)|(?:site|local|station) time ?zone"
)
WHEN_MADE = re.compile(
    r"creat|generat|export|updat|download|print|issued|emisi|erstellt|stand\b|g[ée]n[ée]r[ée]", re.I
)


def names_zone(heading: str) -> bool:
    """Whether a name is that of the stamps' own zone or offset, and not of the site's."""
    found = _ZONE_KEY.fullmatch(normalised(heading))
    return bool(found and found["whose"] not in ("site", "local", "station"))


def speaks_of_zone(heading: str) -> bool:
    return bool(_ZONE_KEY.fullmatch(normalised(heading)))


def zones_in(text: str) -> tuple[str, ...]:
    """The clocks that a heading may mean, likeliest first: "CET" may or may not keep summer time."""
    if (named := re.search(r"[A-Z][A-Za-z]+(?:/[A-Z][A-Za-z_-]+)+", text)) and _exists(named[0]):
        return (named[0],)
    for words_for_it, name in _NAMED_ZONES.items():
        if re.search(words_for_it, text, re.IGNORECASE):
            return (name,)
    if fixed := re.search(r"(?i)(?:UTC|GMT)\s*([+−–-]\s*\d{1,2}(?::?[0-5]\d|[.,]\d\d?)?)(?!\d)", text):
        return _offset(fixed[1], HOUR)
    if re.search(r"(?i:universal time|\bzulu\b|(time|stamp|date|hour)(utc|gmt)\b)|\b(UT|TU)\)?$", text):
        return ("UTC",)
    words = [word.upper() for word in words_of(text)]
    # "est" and "west" are ordinary words.
    marks = {word for word in words if word in text or word in ("UTC", "GMT", "CET", "CEST", "MEZ", "EPT")}
    for winter, summer, name, hours in _FAMILIES:
        if summer in marks:
            return (name,)
        if winter in marks and winter not in ("GMT", "CST"):
            return name, fixed_zone_name(int(hours * HOUR))
    for mark in sorted(marks - {"Z"}):
        if mark in _PREVAILING:
            return (_PREVAILING[mark],)
        if (offset := MARKS.get(mark)) is not None:
            return (fixed_zone_name(int(offset * HOUR)),)
    return ()


def zones_in_notes(facts: Sequence[tuple[str, str]]) -> tuple[str, ...]:
    """The clock named above or below the table, as in "Time zone: UTC+1" or "times are in UTC"."""
    keyed = [
        (named, value)
        for key, value in facts
        if names_zone(key) and (named := _ZONE_KEY.fullmatch(normalised(key)))
    ]
    # The zone of the data comes before any other, and an offset in seconds is what a program applied.
    for named, value in sorted(keyed, key=lambda each: (not each[0]["whose"], each[0]["unit"] != "seconds")):
        unit = {"m": 60, "s": 1}.get((named["unit"] or "h")[0], HOUR)
        if found := zones_in(value) or _offset(value, unit):
            return found
    for key, value in facts:
        if told := re.search(r"(?i)([\d.:]+) ?h(?:ours?)? (ahead of|behind) (?:utc|gmt)", f"{key} {value}"):
            return _offset(f"{'-' if told[2].lower() == 'behind' else '+'}{told[1]}", HOUR)
        if phrase := re.search(r"(?:time|date|zeit|heure)[^.;]*", f"{key} {value}", re.I):
            for word in re.findall(r"\b(?:in|en|are)\s+(?=(\S+))", phrase[0], re.I):
                if found := zones_in(word):
                    return found
    return ()


def zones_of_column(name: str, remarks: Iterable[str]) -> tuple[str, ...]:
    """The clock of one column among several, as in "time in UTC, local_time in Europe/Paris"."""
    words = re.findall(rf"(?<![\w-]){re.escape(name)} in (\S+)", " ".join(remarks)) if name else []
    return next(filter(None, map(zones_in, words)), ())


def zones_in_titles(remarks: Iterable[str]) -> tuple[str, ...]:
    """The one clock that lines such as "Depot load (UTC)" name. EST and WEST may be parts of a town."""
    found = {
        zones_in(re.sub(r"\b(W?EST|WET)\b", "", line))
        for line in remarks
        # One time with its zone says when the file was made.
        if not WHEN_MADE.search(line)
        and not _RELATIVE_TO_UTC.search(line)
        and len(re.findall(r"(?<![\d:+-])\d\d?:\d\d", line)) != 1
    } - {()}
    return found.pop() if len(found) == 1 else ()


def says_winter_time(heading: str) -> bool:
    plain = normalised(heading)
    winter = re.search(
        "localstandard|wintertime|winterzeit|normalzeit|standardtimeallyear|heuredhiver", plain
    )
    return bool(winter or "(LST)" in heading) and not re.search("summer|sommer|daylight|dete", plain)


def _offset(text: str, unit: int) -> tuple[str, ...]:
    """The clock that is "+10", "-03:30", "5.5 h" or, in another `unit` of seconds, "600" ahead of UTC."""
    text = re.sub("[−–]", "-", text).replace(" ", "").replace(",", ".")
    if unit == HOUR and (clock := re.fullmatch(r"([+-]?)(\d\d?):?([0-5]\d)(?::00)?", text)):
        seconds = int(f"{clock[1]}1") * (int(clock[2]) * HOUR + int(clock[3]) * 60)
    elif number := re.fullmatch(
        r"(?i)([+-]?\d{1,5}(?:\.\d+)?(?:e[+-]?0?\d)?)(?:h|hrs?|hours?|(min)\w*)?", text
    ):
        seconds = round(float(number[1]) * (60 if number[2] else unit))
    else:
        return ()
    return (fixed_zone_name(seconds),) if abs(seconds) <= 14 * HOUR and seconds % 900 == 0 else ()


def offset_of_mark(mark: str, others: Iterable[str], timezone: str) -> float:
    """Seconds ahead of UTC. A mark with several meanings must be one that `timezone` uses."""
    for month in (1, 7):
        moment = dt.datetime(2024, month, 15, tzinfo=zone(timezone))
        if moment.tzname() == mark:
            return (moment.utcoffset() or dt.timedelta()).total_seconds()
    hours = -6 if mark == "CST" and "CDT" in others else MARKS[mark]
    if hours is None:
        raise TimezoneError(
            f"the stamps are marked {mark}, which names several zones; say which with timezone"
        )
    return hours * HOUR


def _exists(name: str) -> bool:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return False
    return True
