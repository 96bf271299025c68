"""`hrps inspect` on a record of the US Utility Rate Database."""

import json
import textwrap
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

from hrps_pyomo.cli.output import print_json, print_table, say
from hrps_pyomo.scenario.tariff.urdb import read_record
from hrps_pyomo.scenario.tariff.urdb.description import describe

_TITLES = {"energy": "Energy", "time_of_use_demand": "Time-of-use demand", "flat_demand": "Flat demand"}


def inspect_tariff(file: Path, label: str | None, as_json: bool) -> str | None:
    """Print the record, and return the line that reads it in a scenario if that is still to be printed."""
    keys = {"file": file.as_posix()} | ({} if label is None else {"label": label})
    stated = ", ".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items())
    line = f"tariff = {{ {stated} }}"
    document = {"file": str(file), **describe(read_record(file, label)), "line": line}
    if as_json:
        print_json(document)
        return None
    say(f"File     {file}: {document['format']} {document['label']}".rstrip())
    say(f"Tariff   {': '.join(filter(None, (document['utility'], document['name']))) or 'unnamed'}")
    for key, title in _TITLES.items():
        if document[key]:
            say()
            print_table(
                (title, "Price", "When"), (row for each in document[key] for row in _rows(each)), "<<<"
            )
    say()
    for name, value in document["terms"].items():
        say(f"{name:27}{value}")
    for name, text in document["comments"].items():
        say(f"{name:27}{textwrap.shorten(text, 300, placeholder=' …')}")
    for warning in document["warnings"]:
        say(f"Note: {warning}")
    if document["refusal"]:
        say(f"Refused: {document['refusal']}")
    say('\nPaste under [grid] in a scenario with currency = "USD", on the utility\'s clock:')
    return line


def _rows(period: dict[str, Any]) -> Iterator[tuple[str, ...]]:
    prices = [
        f"{tier['price']:.6g} per {tier['unit']}"
        + (f" up to {tier['max']:,.10g}" if tier["max"] else "")
        + (f", sold at {tier['sell']:.6g}" if tier["sell"] else "")
        for tier in period["tiers"]
    ]
    return zip_longest([f"period {period['period']}"], prices, period["when"], fillvalue="")
