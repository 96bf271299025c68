"""Numbers and tables as plain text and HTML."""

from collections.abc import Sequence
from html import escape


def number(value: float | None, decimals: int = 0) -> str:
    """With thousands separators and never a negative zero; a dash for None."""
    return "-" if value is None else f"{value:z,.{decimals}f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def text_table(rows: Sequence[Sequence[str]], align: str = "") -> str:
    """Cells in columns; `align` has a < or > for each (default: the first left, the others right)."""
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    sides = (align or "<").ljust(len(widths), ">")
    lines = (
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True))
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def html_table(title: str, rows: Sequence[tuple[str, str, str]]) -> str:
    """Rows of a label, a value and a remark under a title. All of it is escaped."""

    def cells(row: tuple[str, str, str]) -> str:
        sides = zip(row, ("left", "right", "left"), strict=True)
        return "".join(f'<td style="text-align:{side}">{escape(cell)}</td>' for cell, side in sides)

    body = "".join(f"<tr>{cells(row)}</tr>" for row in rows)
    return (
        '<table style="margin:0"><thead><tr><th colspan="3" style="text-align:left">'
        f"{escape(title)}</th></tr></thead><tbody>{body}</tbody></table>"
    )
