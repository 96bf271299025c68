"""Among all the rows of a file: the data, its headings, and the notes above and below."""

from itertools import pairwise

import numpy as np
import pyarrow.compute as pc

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.cells.kinds import (
    is_numeral,
    may_be_headings,
    names_time,
)
from hrps_pyomo.readers.cells.numbers import is_missing, is_number
from hrps_pyomo.readers.cells.shapes import shape_of, squeezed
from hrps_pyomo.readers.cells.table import Column, Table
from hrps_pyomo.readers.clock import counted
from hrps_pyomo.readers.files.anchoring import data_rows, find_anchor
from hrps_pyomo.readers.files.blocks import DAY_KEY, read_titles
from hrps_pyomo.readers.files.delimited import Cells
from hrps_pyomo.readers.files.headings import (
    facts_in,
    labels,
    notes_and_headings,
    over_their_columns,
)
from hrps_pyomo.readers.files.nem12 import is_nem12, read_nem12
from hrps_pyomo.readers.files.reshaping import (
    days_in_columns,
    series_in_rows,
    with_dates_carried_down,
    with_halves_joined,
    with_zeros_restored,
)
from hrps_pyomo.readers.times.periods import counts_periods

_MOST_NOTES, _MOST_DATED_NOTES = 200, 20


def frame(cells: Cells, format: str, separator: str | None) -> Table:
    """The rows of data are those with a date in the column where most rows have one."""
    if is_nem12(cells):
        return read_nem12(cells, separator)
    word = "line" if separator else "row"
    if turned := days_in_columns(cells):
        cells, word = turned, "column"
    elif turned := series_in_rows(cells):
        cells, separator = turned, separator and ";"
    cells = with_zeros_restored(with_halves_joined(cells))
    anchor, kind = find_anchor(cells)
    cells = with_dates_carried_down(cells, anchor) if kind == "date" else cells
    is_data = data_rows(cells, anchor, kind)
    filled = [pc.binary_length(each).to_numpy() > 0 for each in cells.columns]
    counts = np.sum(filled, axis=0)
    first = _first_data_row(cells, is_data, counts > 0, anchor)
    is_data[:first] = False
    body = np.flatnonzero(is_data)
    # A date alone below the table says when the file was made.
    if len(body) > 1 and body[-1] - body[-2] > 1 and counts[body[-1]] == 1:
        is_data[body[-1]], body = False, body[:-1]
    others = np.flatnonzero(~is_data & (counts > 0))
    above_rows, below_rows = others[others < first][-_MOST_NOTES:], others[others > body[-1]][:_MOST_NOTES]
    above, below = cells.rows(above_rows), cells.rows(below_rows)

    edges = [*zip(above_rows[-1:], above[-1:], strict=True), *zip(below_rows[:1], below[:1], strict=True)]
    for row, texts in edges:
        if _is_spoilt_row(texts, anchor, cells.columns[anchor][first].as_py()):
            raise _unreadable(texts[anchor], f"{word} {cells.lines[row]}")
    inner = others[(others > first) & (others < body[-1])]
    by_row = dict(zip([*above_rows.tolist(), *inner.tolist()], above + cells.rows(inner), strict=True))
    needs_day = kind == "time" or (
        kind == "number" and counts_periods(Column(1, (), cells.columns[anchor].take(body)))
    )
    titles = read_titles(by_row, body, needs_day)
    warnings = _skipped_rows(
        cells, {row: by_row[row] for row in inner if row not in titles.rows}, above, anchor, word
    )

    used = [j for j, each in enumerate(filled) if each[body].any()]
    # The first block's title may stand under the headings.
    top = list(above_rows)
    while top and top[-1] in titles.rows:
        top.pop()
    notes, headings = notes_and_headings(above[: len(top)], anchor, used)
    notes += above[len(top) :]
    if separator == " ":
        _check_short_rows(cells, body)
    if headings:
        named = int(cells.widths[above_rows[above.index(headings[0])]])
        widest = f"line {cells.lines[body[filled[used[-1]][body]][0]]}"
        headings = over_their_columns(headings, named, used[-1] + 1, anchor, separator, widest)
    elif separator == ",":
        _check_split_numbers(cells, body)
    width = max([used[-1], *(j for row in headings for j, text in enumerate(row) if text)]) + 1
    columns = tuple(Column(j + 1, labels(headings, j), cells.columns[j].take(body)) for j in range(width))
    added = enumerate(titles.columns.items(), width + 1)
    columns += tuple(Column(j, (name,), each, from_titles=name != DAY_KEY) for j, (name, each) in added)
    facts = facts_in(notes) + facts_in(below)
    remarks = tuple(" ".join(filter(None, row))[:1000].lstrip("# ") for row in notes + below)
    return Table(columns, cells.lines[body], format, separator, facts, remarks, warnings, word)


def _first_data_row(cells: Cells, is_data: np.ndarray, filled: np.ndarray, anchor: int) -> int:
    """A date or two above the headings belong to the notes, as does a short table of another kind."""
    rows = np.flatnonzero(filled)
    bounds = np.flatnonzero(np.diff(is_data[rows], prepend=False, append=False)).reshape(-1, 2)
    for (start, end), (following, _) in pairwise(bounds[:_MOST_NOTES]):
        between = cells.rows(rows[end:following][-_MOST_NOTES:])
        shapes = {shape_of(cells.columns[anchor][rows[i]].as_py()) for i in (end - 1, following)}
        most = _MOST_DATED_NOTES if len(shapes) > 1 and any(names_time(row[anchor]) for row in between) else 2
        if end - start > most or not any(map(may_be_headings, between)):
            return int(rows[start])
        # Headings above it that are as full as those below make it data after all.
        if start and may_be_headings(row := cells.rows([rows[start - 1]])[0]) and row in between:
            return int(rows[start])
    return int(rows[bounds[:_MOST_NOTES][-1, 0]])


def _is_spoilt_row(row: list[str], anchor: int, good: str) -> bool:
    """Whether a row begins as the stamps do, and has values or is cut short."""
    shape, usual = shape_of(row[anchor]), shape_of(good)
    alike = good[:1].isdigit() and not is_number(usual) and shape[:5] == usual[:5]
    return alike and (usual.startswith(shape) or any(is_number(shape_of(cell)) for cell in row))


def _unreadable(cell: str, place: str) -> InputError:
    found = f"cannot read the date {cell[:40]!r} at {place}" if cell else f"{place} has values but no date"
    return InputError(f"{found}; write it like the others, or delete that row")


def _skipped_rows(
    cells: Cells, rows: dict[int, list[str]], above: list[list[str]], anchor: int, word: str
) -> tuple[str, ...]:
    """Repeated headings are passed over, and subtotals and remarks are counted; a bad stamp is refused."""
    skipped = []
    repeated = {squeezed("".join(texts)) for texts in above}
    for row, texts in rows.items():
        if squeezed("".join(texts)) in repeated or texts[0].startswith("#") or all(map(is_missing, texts)):
            continue
        is_other_record = 4 * sum(map(bool, texts)) < len(texts) >= 24
        if (texts[anchor][:1].isdigit() or not any(texts[: anchor + 1])) and not is_other_record:
            raise _unreadable(texts[anchor], f"{word} {cells.lines[row]}")
        heads_stamps = names_time(texts[anchor]) or (above and texts[anchor] == above[-1][anchor] != "")
        if may_be_headings(texts) and heads_stamps:
            raise InputError(f"other headings begin at {word} {cells.lines[row]}; keep one table in a file")
        skipped.append(cells.lines[row])
    if not skipped:
        return ()
    return (f"skipped {counted(len(skipped), word)} with no date, the first at {word} {skipped[0]}",)


def _check_short_rows(cells: Cells, body: np.ndarray) -> None:
    """Where spaces part the values and the columns do not line up, a blank cannot be placed."""
    widths = cells.widths[body]
    longest, shortest = cells.rows(body[[widths.argmax(), widths.argmin()]])
    if widths.min() < widths.max() < 23 and all(
        map(is_numeral, (longest[widths.max() - 1], shortest[widths.min() - 1]))
    ):
        raise InputError(
            f"line {cells.lines[body[widths.argmin()]]} has {widths.min()} fields where others have "
            f"{widths.max()}, so it is not clear which is blank; "
            "write NaN in its place, or separate the columns with commas"
        )


def _check_split_numbers(cells: Cells, body: np.ndarray) -> None:
    """With no headings to count against, unquoted commas in numbers show as rows of unequal length."""
    widths = cells.widths[body]
    if widths.max() < 23 and (odd := np.flatnonzero(widths != widths[0])).size:
        raise InputError(
            f"line {cells.lines[body[odd[0]]]} has {widths[odd[0]]} fields where the first has {widths[0]}; "
            "give every line the same fields, and put numbers that hold commas in quotes"
        )
