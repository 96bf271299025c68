"""Whether a stamp marks the start, the middle or the end of its interval."""

import re
from typing import Literal, TypeAlias

import numpy as np

from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import DAY, HOUR, MINUTE, wall_clock
from hrps_pyomo.readers.samples import usual_step
from hrps_pyomo.readers.table import normalised, words_of
from hrps_pyomo.readers.times.timeline import Stamped

Edge: TypeAlias = Literal["start", "middle", "end"]

_END_WORDS = frozenset(
    {"end", "ending", "ended", "to", "until", "fin", "bis", "ende", "hasta", "fine", "tot", "he"}
    | {"stop", "til", "till", "slut", "slutt", "eind", "einde", "fim", "koniec", "konec"}
)
_START_WORDS = frozenset(
    {"start", "starting", "begin", "beginning", "from", "debut", "von", "beginn", "ab"}
    | {"anfang", "fra", "fran", "desde", "inicio", "inizio"}
)
# What a heading may join to those words with no space: "ENDTIME", "Intervallende", "Sluttid".
_TIME_NOUNS = re.compile(
    r"date|timestamp|time|period(?:en)?|intervall?|hour|zeit(?:punkt|raum|stempel)?|datum|dato|tijd(?:stip)?"
    r"|tid(?:s?punkt)?|utc|local"
)
_MIDDLE_WORDS = frozenset({"mid", "middle", "midpoint", "centre", "center", "mitte", "milieu"})


def _edge_words(heading: str) -> set[str]:
    return {part for word in words_of(heading) for part in _TIME_NOUNS.split(word)}


def says_end(heading: str) -> bool:
    words = _edge_words(heading)
    ends = bool(words & _END_WORDS) or bool(
        re.search(r"(hour|period|interval|time)end|^end", normalised(heading))
    )
    return ends and not says_start(heading)


def says_start(heading: str) -> bool:
    return bool(set(words_of(heading)) & _START_WORDS)


def edge_in_heading(heading: str) -> Edge | None:
    if _edge_words(heading) & _MIDDLE_WORDS:
        return "middle"
    return "end" if says_end(heading) else "start" if says_start(heading) else None


def edge_in_remark(line: str) -> Edge | None:
    """The edge that a note names, as in "Time stamps mark the end of the interval" or "Hour ending"."""
    words = " ".join(words_of(line))
    subject = r"(?:stamps?|timestamps?|times?|zeitstempel|horodat\w+) (?:\w+ ){0,5}?"
    edge = r"(end|ende|fin|start|beginning|beginn|debut|middle|mitte|milieu|cent(?:re|er))"
    interval = r"(?:interval|period|step|hour|pas\b)"
    found = (
        re.search(rf"{subject}{edge} (?:\w+ ){{1,4}}?{interval}", words)
        or re.search(rf"{subject}{interval}\w* {edge}(?:ing)?$", words)
        or re.search(rf"\b{interval} (ending|beginning)$", words)
        or re.search(rf"stamps? (?:convention |label |position )?{edge}$", words)
    )
    return edge_in_heading(found[1]) if found else None


def edge_by_shape(stamped: Stamped, ends_at_24: bool, zone: str) -> tuple[Edge | None, list[Message]]:
    """Infer the edge from the first and last stamps: starts begin at midnight, and ends finish there."""
    wall = stamped.wall
    first, last = int(wall.argmin()), int(wall.argmax())
    if ends_at_24 and wall[first] % DAY:
        return "end", []
    steps = np.abs(np.diff(wall[:1000]))
    if not steps.any() or (step := usual_step(steps[steps > 0])) >= DAY:
        return None, []
    late = -wall[last] % DAY
    if wall[first] % DAY == 0 and 0 < late <= step:
        return "start", []
    # A last stamp of 23:59 stands for midnight.
    if late > min(MINUTE, step // 10) or (wall[first] - step) % DAY not in (0, -late % DAY):
        return None, []
    shape = "the stamps run from one step after midnight to midnight"
    offset = stamped.offset[first]
    if np.isnan(offset):
        offset = wall_clock(wall[[first]], zone)[0] - wall[first]
    if offset == step and not late:
        remedy = 'if they are ends, set stamps = "end"'
        text = f'{shape}, as whole days of UTC do; read as stamps = "start"; {remedy}'
        return None, [Message(text, "stamp_edge", "note")]
    text = f'{shape}, so they are read as stamps = "end"; set stamps to be sure'
    return "end", [Message(text, "stamp_edge", "note")]


def lie_halfway(edges: np.ndarray, utc_offset: int, timezone: str) -> bool:
    """Whether the stamps lie halfway between whole steps, such as 00:15 and 00:45, on both clocks."""
    step = usual_step(np.diff(edges))
    clocks = np.r_[edges + utc_offset, wall_clock(edges[:1], timezone)]
    return step <= HOUR and bool((2 * (clocks % step) == step).all())
