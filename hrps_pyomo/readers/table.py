"""A file's rows of data as text, under their headings.

A column has thousands of cells but few *shapes*, which is a cell with every digit replaced by 9, such as
"99/99/9999 9:99". Each shape is parsed once, by regular expressions, and its cells are converted together.
"""

import difflib
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message

NO_STAMPS = (
    "found no rows with a date and a value; each row needs a time stamp such as 2024-01-31 13:00, "
    "a date followed by that day's values, a time of day, or the seconds elapsed"
)
_DIGITS_TO_NINES = str.maketrans("012345678", "9" * 9)
_BYTES_TO_NINES = bytes.maketrans(b"012345678", b"9" * 9)


def shape_of(cell: str) -> str:
    return cell.translate(_DIGITS_TO_NINES)


def raw_bytes(cells: pa.StringArray) -> tuple[np.ndarray, np.ndarray]:
    """The cells' UTF-8 text end to end, and where each starts."""
    _, offsets, text = cells.buffers()
    starts = np.frombuffer(offsets, np.int32)[cells.offset : cells.offset + len(cells) + 1]
    return np.frombuffer(text or b"", np.uint8), starts


def by_shape(cells: pa.StringArray) -> Iterator[tuple[str, np.ndarray]]:
    """Each shape and the rows that have it, in order of first appearance."""
    text, starts = raw_bytes(cells)
    nines = pa.py_buffer(text.tobytes().translate(_BYTES_TO_NINES))
    coded = pa.StringArray.from_buffers(len(cells), pa.py_buffer(starts), nines).dictionary_encode()
    codes = coded.indices.to_numpy()
    order = np.argsort(codes, kind="stable")
    bounds = np.r_[0, np.bincount(codes).cumsum()]
    for code, shape in enumerate(coded.dictionary.to_pylist()):
        yield shape, order[bounds[code] : bounds[code + 1]]


def words_of(text: str) -> list[str]:
    """Lower-case words and numbers without accents; "startTime" is two."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    letters = (each for each in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(each))
    return re.findall(r"[^\W\d_]+|\d+", "".join(letters).casefold())


def normalised(text: str) -> str:
    """What is left of a name when case, accents, spacing and punctuation are ignored."""
    return "".join(words_of(text))


def listed(names: list[str], most: int = 12) -> str:
    shown = ", ".join(repr(name[:80]) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


# The names that weather formats give to the two columns a study needs.
WEATHER_NAMES = {"irradiance": ("ghi", "gh", "irradiance"), "speed": ("windspeed", "ws10m", "wspd")}


@dataclass(frozen=True, eq=False)
class Column:
    position: int
    """Counted from 1."""
    labels: tuple[str, ...]
    """The heading, then what the rows between it and the data say, such as a unit."""
    cells: pa.StringArray
    from_titles: bool = False
    """Whether it repeats on each row what stands over that row's block."""

    @property
    def name(self) -> str:
        return self.labels[0] if self.labels else ""

    @property
    def heading(self) -> str:
        return " ".join(self.labels)

    def __str__(self) -> str:
        return f"column {self.name!r}" if self.name else f"column {self.position}"

    @cached_property
    def sample(self) -> list[str]:
        """Some cells that are not blank, from the top and from all along."""
        filled = self.cells.filter(pc.not_equal(self.cells, ""))
        rows = np.union1d(np.arange(min(len(filled), 20)), sample_rows(len(filled), 41))
        return list(filled.take(rows).to_pylist())


@dataclass(frozen=True, eq=False)
class Table:
    columns: tuple[Column, ...]
    lines: np.ndarray
    """Where each row is in the file, counted from 1."""
    format: str
    separator: str | None = None
    facts: tuple[tuple[str, str], ...] = ()
    """Names and values found above and below the rows."""
    remarks: tuple[str, ...] = ()
    """The whole lines that they were found in."""
    warnings: tuple[Message, ...] = ()
    row_word: str = "row"

    def place(self, row: int) -> str:
        return f"{self.row_word} {self.lines[row]}"

    @cached_property
    def wording(self) -> str:
        """The words of the format, the notes and the headings, by which a publisher is recognised."""
        texts = (self.format, *self.remarks[:60], *(each.heading for each in self.columns[:60]))
        return " ".join(words_of(" ".join(texts)))

    def legend(self, column: Column) -> list[str]:
        """What the notes say of this column, as in "FH = mean wind (m/s)" or "time in UTC, power in kW"."""
        name = column.name
        if not name or name.casefold() not in self._notes:
            return []
        # Case matters only where it alone tells two columns apart.
        alike = sum(each.name.casefold() == name.casefold() for each in self.columns)
        own = re.escape(name) if alike > 1 or len(name) == 1 else f"(?i:{re.escape(name)})"
        texts = [value for key, value in self.facts if value and re.fullmatch(f"{own}( [Uu]nits?)?", key)]
        for line in self.remarks:
            texts += re.findall(rf"^(?:\d+\. )?{own}[\s:.=]+(.+)", line)
            texts += re.findall(rf"[\s:,;]{own} (in (?:[\d.]+ )?[^\s,;]+)", line)
        return list(dict.fromkeys(texts))

    @cached_property
    def _notes(self) -> str:
        return "\n".join(self.remarks).casefold()

    def find(self, name: str | int) -> Column:
        """The column with this heading, in any case or spacing and with or without its bracketed unit."""
        if isinstance(name, str):
            wanted = normalised(name)
            synonyms = next((names for names in WEATHER_NAMES.values() if wanted in names), ())
            for matches in (
                lambda label: label == name,
                lambda label: label.casefold() == name.strip().casefold(),
                lambda label: wanted and normalised(label) == wanted,
                lambda label: wanted and normalised(before_bracket(label)) == wanted,
                lambda label: wanted and normalised(label.partition("[")[0]) == wanted,
                lambda label: {normalised(label), normalised(before_bracket(label))} & set(synonyms),
            ):
                found = [each for each in self.columns if any(map(matches, (*each.labels, each.heading)))]
                if len(found) == 1:
                    return found[0]
                if found:
                    choices = ", ".join(f"{each.position} ({each.heading!r})" for each in found[:12])
                    raise InputError(f"{name!r} names several columns; give one by its number: {choices}")
        if re.fullmatch(r"[0-9]{1,9}", str(name)) and 1 <= int(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        names = [each.name for each in self.columns if each.name]
        if not names:
            raise InputError(
                f"no column {name!r}: there are no headings; give a number, 1 to {len(self.columns)}"
            )
        raise InputError(
            f"no column {name!r}; {_suggestion(str(name), names)}the columns are {listed(names)}"
            + self._code_page_hint(names)
        )

    def _code_page_hint(self, names: list[str]) -> str:
        guessed = self.format.startswith("windows-125") and not all(map(str.isascii, names))
        return '; if these letters are wrong, set encoding, such as "cp1250"' if guessed else ""

    def where(self, conditions: dict[str, str | int | float | bool]) -> "Table":
        """The rows whose cells have the given values."""
        table = self
        for name, wanted in conditions.items():
            column = table.find(name)
            present = column.cells.unique().to_pylist()
            equal = [cell for cell in present if cell == str(wanted)]
            equal = equal or [cell for cell in present if _same_value(cell, wanted)]
            if not equal:
                hint = _suggestion(str(wanted), present[:1000])
                raise InputError(
                    f"where: no row has {wanted!r} in {column}; {hint}it holds {listed(present)}"
                    + self._code_page_hint(present)
                )
            keep = pc.is_in(column.cells, pa.array(equal))
            columns = tuple(replace(each, cells=each.cells.filter(keep)) for each in table.columns)
            table = replace(table, columns=columns, lines=table.lines[keep.to_numpy(zero_copy_only=False)])
        return table


def sample_rows(length: int, count: int) -> np.ndarray:
    """Up to `count` rows from first to last."""
    return np.linspace(0, length - 1, min(length, count)).astype(np.int64)


def before_bracket(label: str) -> str:
    return re.split(r"[(\[（]", label, maxsplit=1)[0]


def _as_typed(text: str) -> str:
    """The text without differences that the eye cannot see, in spaces, case and accents."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _same_value(cell: str, wanted: str | float | bool) -> bool:
    if isinstance(wanted, str | bool):
        return _as_typed(cell) == _as_typed(str(wanted))
    try:
        return (int(cell) if cell.isdecimal() else float(cell.replace(",", "."))) == wanted
    except ValueError:
        return False


def _suggestion(name: str, names: list[str]) -> str:
    near = [each for each in names if normalised(name) and normalised(name) in normalised(each)]
    lowered = {each.lower(): each for each in names}
    near = near or [lowered[each] for each in difflib.get_close_matches(name.lower(), lowered, n=1)]
    return f"did you mean {near[0]!r}? " if near else ""


def typed_table(data: pa.Table, format: str, facts: tuple[tuple[str, str], ...] = ()) -> Table:
    """A table of text from columns that a library has parsed."""
    if not data.num_rows:
        raise InputError(NO_STAMPS)
    named = zip(data.column_names, data.columns, strict=True)
    columns = (
        Column(j, (name,), _as_text(cells.combine_chunks())) for j, (name, cells) in enumerate(named, 1)
    )
    return Table(tuple(columns), np.arange(1, data.num_rows + 1), format, facts=facts)


def _as_text(cells: pa.Array) -> pa.StringArray:
    kind = cells.type
    if pa.types.is_nested(kind) or pa.types.is_binary(kind):
        return pa.repeat("", len(cells))
    if pa.types.is_timestamp(kind) and kind.tz:
        local = cells.to_pandas().dt.tz_localize(None)
        minutes = (local - cells.cast(pa.timestamp(kind.unit)).to_pandas()).dt.total_seconds().fillna(0) // 60
        names = {
            m: f"{'-' if m < 0 else '+'}{abs(m) // 60:02.0f}:{abs(m) % 60:02.0f}" for m in minutes.unique()
        }
        text = pc.binary_join_element_wise(
            pa.array(local).cast(pa.string()), pa.array(minutes.map(names)).cast(pa.string()), ""
        )
    else:
        text = cells.cast(pa.string())
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        text = pc.replace_substring_regex(text, r"^(-?\d+\.\d+)$", r"\1e0")
    return pc.utf8_trim_whitespace(text.fill_null(""))
