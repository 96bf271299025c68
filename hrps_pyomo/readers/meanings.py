"""What a file's headings and notes say of a column: what it holds, its unit, and its mark for no value."""

import re
from typing import NamedTuple

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.date_formats import names_unit
from hrps_pyomo.readers.numbers import holds_numbers
from hrps_pyomo.readers.publishers import publisher_of
from hrps_pyomo.readers.table import Column, Table, listed, normalised, words_of
from hrps_pyomo.readers.units import (
    Quantity,
    Unit,
    currency_in,
    find_unit,
    names_other_power,
    unit_in_heading,
)

_MONEY = r"lmp|costs?|amount|charges|kosten|betrag|cout|montant|importe|price|prix|preis|precio"
_IRRELEVANT = (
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


def _find_words(pattern: str, *texts: str) -> str | None:
    found = (re.search(rf"\b(?:{pattern})\b", " ".join(words_of(text))) for text in texts)
    return next((each[0] for each in found if each), None)


def is_money(column: Column) -> bool:
    return bool(any(map(currency_in, column.sample[:20])) or _find_words(_MONEY, column.heading))


def is_irrelevant(column: Column) -> bool:
    """Whether a heading that has no unit of ours names something that the model has no use for."""
    if unit_in_heading(column.heading):
        return False
    return bool(
        names_other_power(column.heading) or "°" in column.heading or _find_words(_IRRELEVANT, column.heading)
    )


def lookalike(table: Table, column: Column, quantity: Quantity) -> str | None:
    """The word, such as "infrared", that shows a column not to be what its unit suggests."""
    if quantity not in _LOOKALIKES:
        return None
    # A legend may explain global light as the sum of direct and diffuse.
    legend = [line for line in table.legend(column) if not _find_words("global|mean|average", line)]
    return _find_words(_LOOKALIKES[quantity], column.heading, *(() if quantity is Quantity.POWER else legend))


def is_on_plane(table: Table, column: Column) -> bool:
    """Whether irradiance is said to fall on tilted panels."""
    return bool(_find_words(_ON_PLANE, column.heading, *table.legend(column)))


def part_of_light(table: Table, column: Column) -> str | None:
    """Which part of the sunlight a column holds: "normal" is a beam measured facing the sun."""
    if _find_words("global|ghi|total", column.heading):
        return None
    legend = [line for line in table.legend(column) if not _find_words("global", line)]
    return next(
        (part for part, words in _PARTS_OF_LIGHT.items() if _find_words(words, column.heading, *legend)), None
    )


def height_of(table: Table, column: Column) -> float | None:
    """The height in "WS10m", "wind_speed_100m" or "wind speed at 80 m"; a weather file's is 10 m."""
    for text in (column.heading, *table.legend(column)):
        if found := re.search(r"(?i)(?<![\d.,])(\d{1,3})[ _-]?m(?:et(?:er|re)s?)?(?![a-z/]| ?/| s-1)", text):
            return float(found[1])
    return 10.0 if table.format.endswith("weather") else None


def is_output(table: Table, column: Column) -> bool:
    return bool(_find_words(_OUTPUT, column.heading, *table.legend(column)))


def is_selling_price(column: Column) -> bool:
    return bool(_find_words(_SELLING, column.heading))


# "(kW)", "[in kW]" or "in kW"; never the rating in "500 kW".
_UNIT_IN_TITLE = re.compile(
    r"(?:[(\[][^()\[\]]+[)\]]"
    r"|\b(?:in|en|в) [^\s:=]+(?: [^\s:=]+){0,3}?"
    r"(?=[,;.] |\.?$| - | for | from ))(?!\s*[:=]?\s*\d)"
)
_OF_ALL = re.compile(r"(?i)\b(?:values|data|figures|werte|angaben|valeurs|valores)\b")


class Declared(NamedTuple):
    """A unit that a file states, and where it does."""

    unit: Unit
    place: str
    text: str = ""
    """The words that give it, which may hold a factor too."""


def declared_unit(
    table: Table, columns: list[Column], in_cells: frozenset[str], alone: bool
) -> Declared | None:
    """The unit that the file gives for these values, which are `alone` if it has no others."""
    if in_cells:
        return _only_unit(sorted(in_cells), "the cells")
    column = columns[0]
    found = _of_publisher(table, column) or _in_heading(column) or _in_legend(table, column)
    if found is None and not is_irrelevant(column):
        # What the file says of its values at large does not hold for the costs or temperatures beside them.
        found = _in_another_column(table, columns, alone) or _in_notes(table, alone)
        if found and found.unit.quantity is not Quantity.PRICE and is_money(column):
            return None
    if found and found.unit.name.startswith("per "):
        for each in table.columns:
            if normalised(each.name) == "currency" and len(codes := set(each.sample)) == 1:
                return found._replace(unit=find_unit(f"{codes.pop()} {found.unit.name}") or found.unit)
    return found


def _in_heading(column: Column) -> Declared | None:
    for label in reversed(column.labels):
        if unit := find_unit(label) or unit_in_heading(label):
            return Declared(unit, f"the heading {label!r}")
    return None


def _in_legend(table: Table, column: Column) -> Declared | None:
    for text in table.legend(column):
        if unit := unit_in_heading(text):
            return Declared(unit, f"the note on {column.name!r}")
    return None


def _of_publisher(table: Table, column: Column) -> Declared | None:
    publisher = publisher_of(table, column)
    unit = find_unit(publisher.units.get(column.name.lower(), ""))
    return Declared(unit, f"the convention of {publisher.name}") if unit else None


def _in_another_column(table: Table, columns: list[Column], alone: bool) -> Declared | None:
    def bare(cell: str) -> str:
        """The unit in "Active import (kW)"."""
        return re.sub(r".*[(\[](.*)[)\]]$", r"\1", cell) if alone else cell

    def holds_units(each: Column) -> bool:
        if names_unit(each.name):
            return any(unit_in_heading(bare(cell)) for cell in set(each.sample))
        # A lone W is also a compass point, and the status of a measured value in German meter data.
        return bool(each.sample) and all(
            cell.lower() != "w" and find_unit(bare(cell)) for cell in each.sample
        )

    position = columns[0].position
    beside = list(filter(holds_units, table.columns))
    if len(beside) > 1:
        beside = [each for each in beside if each.position == position + 1]
    for each in beside:
        # Between two columns of values, units belong to the one before; away from any, to them all.
        near = [
            c.position
            for c in table.columns
            if abs(c.position - each.position) == 1
            and holds_numbers(c)
            and not is_irrelevant(c)
            and (is_money(c) == is_money(columns[0]))
        ]
        if alone or near[:1] == [position] or (names_unit(each.name) and not near):
            names = dict.fromkeys(bare(cell) for cell in each.cells.unique().to_pylist() if cell)
            return _only_unit(list(names), str(each))
    return None


def _in_notes(table: Table, alone: bool) -> Declared | None:
    texts = [value for name, value in table.facts if names_unit(name) and len(value) < 25]
    if not any(each.name for each in table.columns):
        texts += [name for name, _ in table.facts if len(name) > 1 and find_unit(name)]
    noted = {unit: text for text in texts if (unit := unit_in_heading(text))}
    if not noted:
        legends = [text for each in table.columns for text in table.legend(each)]
        for line in (line for line in table.remarks[:10] if not line.endswith(tuple(legends))):
            for text in _UNIT_IN_TITLE.findall(line):
                # Over several columns, a title speaks for them all if it says so, or in a list of prices.
                unit = unit_in_heading(text)
                if unit and (alone or unit.quantity is Quantity.PRICE or _OF_ALL.search(line)):
                    noted[unit] = text
    if len(noted) != 1:
        return None
    unit, text = noted.popitem()
    return Declared(unit, "the note above the table", text)


def _only_unit(names: list[str], place: str) -> Declared:
    units = {find_unit(name) or name for name in names}
    if len(units) > 1 or not (unit := find_unit(names[0]) or unit_in_heading(names[0])):
        raise InputError(
            f"there are several units in {place}: {listed(names)}; keep one, with where if you can"
        )
    return Declared(unit, place, names[0])


_SAYS_MISSING = re.compile(
    r"missing|no[ _-]?(?:data|value)|(?:fill|null|nan?|error|invalid)[ _-]?(?:value|code|data)|not available"
    r"|fehl(?:wert|kenn|end)|ausfall|manquant|ontbre|faltante|sin dato|mancant|пропус|нет данных|欠測",
    re.IGNORECASE,
)
# No count of missing values, and no reading, is likely to look like these.
_MARKER = re.compile(
    r"(?<![\w.,/:-])(?:-\d+|9{3,}|99(?=[.,]\d)|[678]999+|8888+|32767|65535)(?:[.,]\d+)?(?:e\+?\d+)?(?![\w/:-])",
    re.IGNORECASE,
)


def declared_markers(table: Table, column: Column) -> list[float]:
    """The numbers that the notes say stand for no value, as in "Missing values are -999"."""
    legends = {text for each in table.columns for text in table.legend(each)}
    general = [line for line in table.remarks if not any(line.endswith(text) for text in legends)]
    paired = [
        f"{name} {value}" for name, value in table.facts if len(name) < 30 and _SAYS_MISSING.match(name)
    ]
    markers = []
    for text in (*table.legend(column), *general, *paired):
        # The words and the number stand side by side, whatever else the line says.
        for phrase in re.split(r";|\.\s", text.replace("−", "-")):
            if said := _SAYS_MISSING.search(phrase):
                near = _MARKER.findall(phrase[said.end() :]) or _MARKER.findall(phrase[: said.start()])[-1:]
                markers += [float(each.replace(",", ".")) for each in near]
    return list(dict.fromkeys(markers))
