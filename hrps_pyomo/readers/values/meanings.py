"""What the words of a heading, and of its legend, say that a column holds."""

import re

from hrps_pyomo.readers.cells.shapes import words_of
from hrps_pyomo.readers.cells.table import Column, Table
from hrps_pyomo.readers.units import Quantity, currency_in, names_other_power, unit_in_heading

_MONEY = r"lmp|costs?|amount|charges|kosten|betrag|cout|montant|importe|price|prix|preis|precio"
_NO_SERIES = (
    r"temp|temp[eé]rat\w+|humidity|pressure|voltage|spannung|tension|frequency|status|quality|flag|direction"
    r"|power factor|soc"
)
# Measured in the same units as a series of the model, and easily taken for it.
_LOOKALIKES = {
    Quantity.POWER: rf"{_MONEY}|pv|solar|wind|generation|production|export\w*|injection|einspeisung|erzeugung"
    r"|reactive|capacity",
    Quantity.IRRADIANCE: r"ir|infra ?red|long ?wave|lw|thermal|w(a|ae)rmestrahlung|atmo|net|uv\w?|par|albedo"
    r"|reflected|upward|toa|etrn?|extraterrestrial|terrestrial|top of atmosphere|clear ?sky|clrsky"
    r"|dni|dhi|bni|bhi|g[bdr] [hin]|fd lberg|ds 10|dire[ck]te?|diffuse?|beam",
    Quantity.SPEED: r"gusts?|gst|max|maximum|min(?! mean| average)|minimum|std|sd|deviation|boe|rafales?"
    r"|windstoot|train|vertical|component",
}
_ON_PLANE = r"^g[bdr]? i|g?poa|gti|tilt\w*|inclin\w+|geneigt\w*|in plane|plane of (the )?array|modulebene"
# The first that fits holds. "Beam" alone is most often measured facing the sun.
_PARTS_OF_LIGHT = {
    "normal": r"normal|dni|bni|gb n",
    "reflected": r"reflected|ground diffuse|gr i",
    "diffuse": r"diffuse?|diffuso|dhi|gd [hi]",
    "beam": r"bhi|gb [hi]|poa (direct|beam)|^direct radiation|^irradiance direct"
    r"|(beam|dire[ck]te?) (\w+ ){0,3}(horizontal|tilted|inclined)",
    "direct": r"beam|dire[ck]te?",
}
_OUTPUT = (
    r"pv|solar|wind|output|capacity factor|cf|load factor|generation|production|yield"
    r"|^(p|electricity)( k?w)?$"
)
_SELLING = r"sell\w*|export|feed in|injection|einspeis\w+"


def _said(pattern: str, *texts: str) -> str | None:
    found = (re.search(rf"\b(?:{pattern})\b", " ".join(words_of(text))) for text in texts)
    return next((each[0] for each in found if each), None)


def is_money(column: Column) -> bool:
    return bool(any(map(currency_in, column.sample[:20])) or _said(_MONEY, column.heading))


def is_no_series(column: Column) -> bool:
    """Whether a heading that has no unit of ours names something that the model has no use for."""
    if unit_in_heading(column.heading):
        return False
    return bool(
        names_other_power(column.heading) or "°" in column.heading or _said(_NO_SERIES, column.heading)
    )


def lookalike(table: Table, column: Column, quantity: Quantity) -> str | None:
    """The word by which a column is not the series that its unit suggests, such as "infrared"."""
    if quantity not in _LOOKALIKES:
        return None
    # A legend may explain global light as the sum of direct and diffuse.
    legend = [line for line in table.legend(column) if not _said("global|mean|average", line)]
    return _said(_LOOKALIKES[quantity], column.heading, *(() if quantity is Quantity.POWER else legend))


def is_on_plane(table: Table, column: Column) -> bool:
    """Whether irradiance is said to fall on tilted panels."""
    return bool(_said(_ON_PLANE, column.heading, *table.legend(column)))


def part_of_light(table: Table, column: Column) -> str | None:
    """Which part of the sunlight a column holds: "normal" is a beam measured facing the sun."""
    if _said("global|ghi|total", column.heading):
        return None
    legend = [line for line in table.legend(column) if not _said("global", line)]
    return next(
        (part for part, words in _PARTS_OF_LIGHT.items() if _said(words, column.heading, *legend)), None
    )


def height_of(table: Table, column: Column) -> float | None:
    """The height in "WS10m", "wind_speed_100m" or "wind speed at 80 m"; a weather file's is 10 m."""
    for text in (column.heading, *table.legend(column)):
        if found := re.search(r"(?i)(?<![\d.,])(\d{1,3})[ _-]?m(?:et(?:er|re)s?)?(?![a-z/]| ?/| s-1)", text):
            return float(found[1])
    return 10.0 if table.format.endswith("weather") else None


def is_output(table: Table, column: Column) -> bool:
    return bool(_said(_OUTPUT, column.heading, *table.legend(column)))


def is_selling_price(column: Column) -> bool:
    return bool(_said(_SELLING, column.heading))
