"""The units that a series may be in, and how to find one in a heading, a title or a legend."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum
from functools import lru_cache
from itertools import pairwise

import numpy as np

from hrps_pyomo.errors import InputError

# Where a word begins and ends. An underscore or a digit may stand beside it.
START, END = r"(?<![^\W\d_])", r"(?![^\W\d_])"
# Milliwatts, or a slip for megawatts.
MILLIWATTS = re.compile(START + "mWh?" + END)

_SYMBOLS = {
    **{"вт": "w", "квт": "kw", "мвт": "mw", "гвт": "gw", "дж": "j", "кдж": "kj", "мдж": "mj"},
    **{"м": "m", "см": "cm", "км": "km", "с": "s", "сек": "s", "ч": "h", "час": "h", "г": "g", "кг": "kg"},
    **{"瓦": "w", "千瓦": "kw", "兆瓦": "mw", "千瓦时": "kwh", "兆瓦时": "mwh", "米": "m", "秒": "s"},
    **dict.fromkeys(("per", "pro", "par", "por", "за"), "/"),
    **dict.fromkeys(("sec", "second", "seconde", "sekunde"), "s"),
    **dict.fromkeys(("hr", "hrs", "hour", "hours", "heure", "heures", "stunde", "stunden", "hora"), "h"),
    **dict.fromkeys(("metre", "metres", "meters", "mètres"), "m"),
    **dict.fromkeys(("kilometres", "kilometers"), "km"),
    **dict.fromkeys(("sqm", "qm"), "m2"),
}
_REWRITES = tuple(
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"\^|\*\*", ""),
        (r"(?<=вт)[ ·⋅∙*.×_-]?(?:ч|час|год)\b", " h"),
        (r"(?<=км/)год", "h"),
        (r"(万|千(?!瓦))(?=[km]w|千瓦|円|元)", r" \1 "),
        (r"(?:sq\.? ?m|square[ _]met(?:er|re)s?)" + END, "m2"),
        (r"(?:(k)ilo|(m)[eé]ga|(g)iga)[ _-]?(?=[wv]at)", r"\1\2\3"),
        (START + r"([kmg]?)(?:watts?|vatios?)(?=hour|stunde|heure|\b|_)", r"\1w "),
        (r"[^\W\d_]+", lambda word: _SYMBOLS.get(word[0], word[0])),
        # Programs that tidy headings turn kWh into k_wh, and m² into m_2.
        (START + r"([kmgt])[ _.-](wh?|wp|j)" + END, r"\1\2"),
        (START + r"(c?m)_2(?!\d)", r"\g<1>2"),
        (START + r"([kmgt]?w)[ _·⋅∙*.×-]*h(?:rs?|ours?|s)?" + END + "(?!-1)", r"\1h"),
        (r"(?<=[wjhm])[ .·⋅*]?(c?m|s|h)-([12])(?!\d)", r"/\1\2"),
        (r"/(s|h)1", r"/\1"),
        # A "²" that another code page has spoilt.
        (r"(?<=[wjh]) ?/ ?m[?\ufffdýі]", "/m2"),
        # Electric, or alternating: the same unit.
        (START + r"([kmg]wh?)(?:el?|ac)" + END, r"\1"),
        (r"co[ _]?2(?:[ _-]?eq?)?" + END, "co2"),
        (START + r"(g|kg|t|lbs?)[ _]co2", r"\1co2"),
        (START + r"(?:euro?|€)[ _-](?:cents?|ct)" + END + r"|(?:cents?|ct)[ _](?:euro?|€)" + END, "eurocent"),
    )
)


def normalised_units(text: str) -> str:
    """The text with units spelt one way: in lower case, with Latin symbols, and a slash for "per"."""
    # Before "10³" is flattened to 103.
    text = re.sub(r"(?<!\d)10(?:\^|\*\*|(?=[⁻¹²³⁶]))", "1e", text)
    text = unicodedata.normalize("NFKC", text).lower().replace("−", "-").replace("⁄", "/")
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    return text.strip()


_CODES = (
    "EUR USD GBP CHF AUD NZD CAD SGD HKD SEK NOK DKK ISK PLN CZK HUF RON BGN RSD UAH RUB TRY JPY CNY KRW INR "
    "BRL MXN CLP ARS COP ZAR MAD EGP ILS AED SAR THB MYR IDR PHP TWD VND KZT BYN MDL MKD HRK PKR BDT LKR "
    "KES NGN GHS TND DZD QAR KWD OMR UYU UZS"
)
_OTHER_NAMES = {
    "EUR": "€ euro euros евро",
    "GBP": "£ pound pounds",
    "$": "$ dollar dollars",
    "USD": "us$ $us",
    "AUD": "a$ au$",
    "NZD": "nz$",
    "CAD": "c$ ca$",
    "SGD": "s$",
    "BRL": "r$",
    "PLN": "zł zl",
    "CZK": "kč kc",
    "HUF": "ft",
    "BGN": "лв",
    "RUB": "₽ руб",
    "UAH": "₴ грн",
    "KZT": "₸ тг тенге",
    "TRY": "₺ tl",
    "JPY": "円 yen",
    "CNY": "元 yuan rmb",
    "KRW": "₩ 원 won",
    "INR": "₹",
    None: "kr ¥ rs lei currency",
}
CURRENCIES: dict[str, str | None] = {
    **{code.lower(): code for code in _CODES.split()},
    **{name: code for code, names in _OTHER_NAMES.items() for name in names.split()},
}
_HUNDREDTHS = {
    None: "c ct cts cent cents centimes céntimos ¢ öre øre ore коп",
    "EUR": "c€ ct€ cts€ cent€ €c €ct €cent ceur eurct eurcent eurocent eurocents snt",
    "USD": "usc usct uscent uscents",
    "GBP": "p pence gbx",
    "CHF": "rp rappen",
    "PLN": "gr",
    "INR": "paise",
}
CENTS: dict[str, str | None] = {name: code for code, names in _HUNDREDTHS.items() for name in names.split()}
SIGNS = "€£$¥¢₽₴₸₺₩₹"
_DOLLARS = ("USD", "AUD", "NZD", "CAD", "SGD", "HKD", "TWD", "MXN", "CLP", "ARS", "COP")


def same_currency(one: str | None, other: str | None) -> bool:
    if one is None or other is None:
        return True
    codes = {CURRENCIES.get(name.lower()) or name.upper() for name in (one, other)}
    return len(codes) == 1 or ("$" in codes and not codes.isdisjoint(_DOLLARS))


def currency_in(text: str) -> str | None:
    """The currency in "Price (GBP)", "SpotPriceDKK" or "£12.50"."""
    found = re.search(
        rf"(?<![A-Za-z])[A-Z]{{0,2}}[{SIGNS}]|(?<![A-Z])[A-Z]{{3}}(?=[)\]]|$)|(?<=_)[a-z]{{3}}$", text
    )
    return CURRENCIES.get(found[0].lower()) if found else None


class Quantity(Enum):
    """What a series measures. The value is the unit that the model works in."""

    POWER = "kW"
    IRRADIANCE = "W/m2"
    SPEED = "m/s"
    PRICE = "per kWh"
    OUTPUT = "kW/kW"
    """Of a plant, for each kW or kWp installed."""
    CARBON = "kg/kWh"

    @property
    def is_weather(self) -> bool:
        return self in (Quantity.IRRADIANCE, Quantity.SPEED)

    @property
    def follows_the_sun(self) -> bool:
        """Whether it ignores summer time and weekends, which trains and markets follow."""
        return self.is_weather or self is Quantity.OUTPUT


@dataclass(frozen=True)
class Unit:
    """A unit, of which a value × `times` / `over` is in the model's unit."""

    name: str = field(compare=False)
    quantity: Quantity
    times: float = 1
    over: float = 1
    per_interval: bool = False
    """An energy, which is also divided by the hours of its interval."""
    currency: str | None = field(default=None, compare=False)

    def convert(self, values: np.ndarray, seconds: np.ndarray | int) -> np.ndarray:
        converted = values * self.times / self.over
        return converted * (3600 / seconds) if self.per_interval else converted

    @property
    def is_complete(self) -> bool:
        """False for "?/MWh", which stands for something unknown in each MWh."""
        return not self.name.startswith("?")

    def agrees_with(self, other: "Unit") -> bool:
        return self == other and same_currency(self.currency, other.currency)


_POWER, _SUN, _SPEED = Quantity.POWER, Quantity.IRRADIANCE, Quantity.SPEED
_UNITS = {
    unit.name.lower(): unit
    for unit in (
        Unit("W", _POWER, over=1000),
        Unit("kW", _POWER),
        Unit("MW", _POWER, times=1000),
        Unit("GW", _POWER, times=1e6),
        Unit("Wh", _POWER, over=1000, per_interval=True),
        Unit("kWh", _POWER, per_interval=True),
        Unit("MWh", _POWER, times=1000, per_interval=True),
        Unit("GWh", _POWER, times=1e6, per_interval=True),
        Unit("W/m2", _SUN),
        Unit("kW/m2", _SUN, times=1000),
        Unit("Wh/m2", _SUN, per_interval=True),
        Unit("kWh/m2", _SUN, times=1000, per_interval=True),
        Unit("J/m2", _SUN, over=3600, per_interval=True),
        Unit("kJ/m2", _SUN, over=3.6, per_interval=True),
        Unit("J/cm2", _SUN, over=0.36, per_interval=True),
        Unit("MJ/m2", _SUN, times=1000, over=3.6, per_interval=True),
        Unit("m/s", _SPEED),
        Unit("km/h", _SPEED, over=3.6),
        Unit("knots", _SPEED, times=1852, over=3600),
        Unit("mph", _SPEED, times=0.44704),
        Unit("%", Quantity.OUTPUT, over=100),
        Unit("p.u.", Quantity.OUTPUT),
    )
}
_SPELLINGS = {
    **dict.fromkeys(("kn", "kt", "kts", "knot", "knoten", "noeuds", "nœuds"), "knots"),
    **dict.fromkeys(("kmh", "kph", "kmph"), "km/h"),
    **dict.fromkeys(("pu", "p.u"), "p.u."),
    **{"mps": "m/s", "meter/s": "m/s", "miles/h": "mph", "mi/h": "mph", "percent": "%"},
    **{"wm2": "w/m2", "kwm2": "kw/m2", "whm2": "wh/m2"},
}
_KWH_IN = {"kwh": 1, "mwh": 1000}
_HOURS_IN = {"h": 1, "day": 24, "d": 24}
_CHOICES = {
    _POWER: "W, kW, MW, or Wh, kWh, MWh per interval",
    _SUN: "W/m2, kW/m2, or Wh/m2, kWh/m2, J/cm2, J/m2, kJ/m2, MJ/m2 per interval",
    _SPEED: "m/s, km/h, knots, mph",
    Quantity.PRICE: "{0}/kWh, {0}/MWh, ct/kWh",
    Quantity.OUTPUT: "kW/kWp, kW/kW, W/kWp, %, p.u., or kWh/kWp per interval",
    Quantity.CARBON: "kg/kWh, g/kWh, kg/MWh, t/MWh, lb/MWh",
}
_KG_IN = {"g": 0.001, "kg": 1, "t": 1000, "lb": 0.45359237}


@lru_cache(maxsize=4096)
def find_unit(text: str, currency: str | None = None) -> Unit | None:
    """The unit that the whole of `text` spells. `currency` is accepted even if it is not a common one."""
    if len(text) > 60 or MILLIWATTS.search(text):
        return None
    return _named(normalised_units(text).replace(" ", ""), currency)


def _named(name: str, currency: str | None) -> Unit | None:
    if unit := _UNITS.get(_SPELLINGS.get(name, name)):
        return unit
    above, slash, below = name.rpartition("/")
    if not slash:
        return None
    if below in _KWH_IN:
        return _per_energy(above.removesuffix("."), _UNITS[below].name, _KWH_IN[below], currency)
    flow, size = _UNITS.get(above), _UNITS.get(below.removesuffix("p"))
    if flow and flow.per_interval and below in _HOURS_IN:
        rate = _UNITS.get(above.replace("wh", "w")) if below == "h" and "wh" in above else None
        return rate or Unit(f"{flow.name}/{below}", flow.quantity, flow.times, flow.over * _HOURS_IN[below])
    if flow and size and flow.quantity is size.quantity is _POWER and not size.per_interval:
        name = f"{flow.name}/{size.name}{'p' * below.endswith('p')}"
        return Unit(name, Quantity.OUTPUT, flow.times * size.over, flow.over * size.times, flow.per_interval)
    return None


def _per_energy(amount: str, per: str, kwh: int, currency: str | None) -> Unit | None:
    if (mass := amount.removesuffix("co2").removesuffix("s")) in _KG_IN:
        return Unit(f"{mass}/{per}", Quantity.CARBON, _KG_IN[mass], kwh)
    if amount in CENTS:
        return Unit(f"ct/{per}", Quantity.PRICE, over=100 * kwh, currency=CENTS[amount])
    if amount in CURRENCIES or amount in ("", (currency or "").lower()):
        code = CURRENCIES.get(amount, currency) if amount else None
        return Unit(f"{code}/{per}" if code else f"per {per}", Quantity.PRICE, over=kwh, currency=code)
    return None


def parse_unit(text: str | None, quantity: Quantity | None, currency: str = "EUR") -> Unit:
    """The stated unit, which must measure `quantity`; the model's own unit if none is stated."""
    unit = find_unit((text or (quantity.value if quantity else "")).lower(), currency)
    if unit is None or quantity not in (None, unit.quantity):
        kind = f"a unit of {quantity.name.lower()}" if quantity else "a known unit"
        raise InputError(f"{text!r} is not {kind}; choose from {unit_choices(quantity, currency)}")
    return unit


def unit_choices(quantity: Quantity | None, currency: str) -> str:
    return (_CHOICES[quantity] if quantity else "; ".join(_CHOICES.values())).format(currency)


_LONGEST = 1000
_WORD = re.compile(rf"p\.u\.?|%|(?:[^\W\d_]|[{SIGNS}])(?:[^\W_]|[{SIGNS}])*")
_PRICE = re.compile("price|prix|preis|pre[cz]|prijs|pris|cena|цена|tarif|rate|cost")
_CARBON = re.compile("co2|carbon|emission")
# As in "Energy / kWh".
_MEASURED = re.compile(
    r"energ|consum|conso|usage|load|demand|power|import|export|value|verbrauch|arbeit|bezug|leistung|wert|^e$"
)
_OF_AN_INTERVAL = re.compile(r"\d+[ _-]?(?:min|mn|h\b)|interval|period|step|half|hh\b|quarter|1/[24] ?h")
_PREFIX_BEFORE = re.compile(START + r"(?:kilo|mega|giga|tera|milli|micro|deci|centi|hecto|[kμ])[ _.)\]-]*$")
_DIVISOR_AFTER = re.compile(r"[ _.·*-]+(?:[ck]?m[23]|ft2|sq|[km]?wp|yr\b|km\b|s\b)")
_NOT_ACTIVE_POWER = re.compile(START + r"[km][ _]?(?:va|var|v_ar)h?" + END + r"|[(\[](?:va|var)h?[)\]]|квар")

_FACTOR_WORDS = {
    0.001: "thousandths?",
    0.01: "hundredths?|centi[eè]mes?|hundertstel",
    0.1: "tenths?|dixi[eè]mes?|zehntel|tienden?|d[eé]cimas?|decimi",
    10: "tens|dizaines",
    100: "hundreds?|centaines",
    1000: "thousands?|milliers?|tausend|tsd|miles de|migliaia|tys|тыс|тис|千",
    10_000: "万",
    1_000_000: "millions?|millionen|millones|mio|mln|млн",
}
_FIGURE = re.compile(
    r"(?<![\d.,])(?:0[.,_ ](?P<zeros>0*)1|1/(?P<over>10+)|1e(?P<power>[-+]?\d)|(?P<thousands>['’]000s?)"
    r"|(?P<whole>1(?:[ ,.']?000)+|10+))(?![\d]|[.,]\d)"
)
_PRECISION = re.compile(r"(?:resol|accura|precis|nearest|round|genau|auflös|[±<>])[^()\[\];,]{0,20}$")


@lru_cache(maxsize=4096)
def unit_in_heading(heading: str) -> Unit | None:
    """The unit in "Price [€/MWh]", "load_kw" or "Wirkleistung in kW". `factor_in` gives its factor."""
    if len(heading) > _LONGEST or MILLIWATTS.search(heading):
        return None
    heading = re.sub(r"([A-Z]{3})(?:[pP]er)?(?=[kM]Wh$)", _parted_currency, heading)
    # "loadKW" and "PowerW", but "peakW" reads two ways.
    text = normalised_units(
        re.sub(r"(?<=[a-z]{3})(?<!pea)(?=[kKM]Wh?$)|(?<=[a-z]{2}[a-jl-z])(?=Wh?$)", " ", heading)
    )
    found = list(_units(text))
    chosen = [unit for unit, bracketed in found if bracketed] or [unit for unit, _ in found]
    return chosen[0] if len(set(chosen)) == 1 else None


def _parted_currency(found: re.Match[str]) -> str:
    return f" {found[1]} per " if found[1].lower() in CURRENCIES else found[0]


def _units(text: str) -> Iterator[tuple[Unit, bool]]:
    """Each longest run of words that spells a unit, and whether it stands in brackets."""
    words, i = list(_WORD.finditer(text)), 0
    while i < len(words):
        runs = (words[i : i + count] for count in (3, 2, 1))
        unit, run = next(
            ((unit, run) for run in runs if (unit := _unit_of_words(run, text))), (None, words[i : i + 1])
        )
        i += len(run)
        before, after = text[: run[0].start()], text[run[-1].end() :]
        bracketed = bool(re.search(r"[(\[{][^)\]}]*$", before))
        if unit and (whole := _unless_part_of_another(unit, before, after, bracketed)):
            yield whole, bracketed


def _unit_of_words(run: list[re.Match[str]], text: str) -> Unit | None:
    joints = [text[one.end() : other.start()] for one, other in pairwise(run)]
    if not all(re.fullmatch(r"[ _.)\]]*/[ _(\[]*|[ _.-]+", joint) for joint in joints):
        return None
    unit = find_unit("/".join(word[0] for word in run))
    if unit is None or all("/" in joint for joint in joints):
        return unit
    # With no slash, "phase_c_kwh" holds no cent, and "kwh_day" may be the day's register.
    if unit.quantity in (Quantity.PRICE, Quantity.CARBON) and run[0][0] in ("c", "p", "g", "t"):
        return unit if (_PRICE if unit.quantity is Quantity.PRICE else _CARBON).search(text) else None
    return None if run[-1][0] in ("day", "d", "w", "kw", "mw") else unit


def _unless_part_of_another(unit: Unit, before: str, after: str, bracketed: bool) -> Unit | None:
    """The unit, or None if the text beside it makes it part of another unit or of a name."""
    neighbour = "".join(_WORD.findall(before)[-1:])
    is_money = (neighbour in CURRENCIES or neighbour in CENTS) and neighbour not in ("c", "p")
    if _PREFIX_BEFORE.search(before) or _DIVISOR_AFTER.match(after):
        return None
    if divided := re.match(r"[ _)\]]*/[ _]*(.*)", after):
        # A slash also parts two languages, or two names.
        is_prose = re.match(r"[)\]]? / [^\W\d_]{4}", after) and not re.match(
            "year|month|week|annum", divided[1]
        )
        if not (is_prose or _OF_AN_INTERVAL.match(divided[1]) or re.match(r"10+(?![\d ])", divided[1])):
            return None
    if re.search(r"/[ _(\[]*$", before) and not (_MEASURED.search(neighbour) and not _PRICE.search(before)):
        if unit.name in ("kWh", "MWh"):
            named = _PRICE.search(neighbour) and re.search(r"\w[ _]*/[ _]*$", before)
            return find_unit(f"/{unit.name}") if named else Unit(f"?/{unit.name}", Quantity.PRICE)
        if is_money or find_unit(neighbour) or not re.search(r"\w ?/ ?$", before):
            return None
    if is_money and unit.quantity is Quantity.POWER and re.search(r"[^\d ][ _]$", before):
        return None
    if _is_rating(before, after, bracketed):
        return None
    # A lone W within a name may be a compass point or a phase.
    return None if unit.name in ("W", "%") and not bracketed and after else unit


def _is_rating(before: str, after: str, bracketed: bool) -> bool:
    """Whether a number before a unit makes it a rating, as in "PV (250 kW)" but not "Meter 2 kW"."""
    if not (number := re.search(r"(/ ?)?(?<![^\W_])(\d(?:[\d.,]*\d)?)( ?)$", before)):
        return False
    figure = next((each for each in _FIGURE.finditer(before) if each.end() == number.end(2)), None)
    if figure and not before[: figure.start()].endswith("/"):
        return bool(figure["whole"] and after and not bracketed)
    return bool(number[1] or bracketed or after or not number[3] or not number[2].isdigit())


def factor_in(text: str) -> tuple[float, bool] | None:
    """The factor in "0.1 m/s" or "thousands of kW", and whether it is sure: "kW x 10" reads both ways."""
    text = normalised_units(text[:_LONGEST])

    def before_unit(at: int) -> bool:
        rest = re.sub(r"^[ _.)\]]*(?:(?:of an?|of|de|di|van)[ _]|d')?[(\[]?", "", text[at:])
        words = list(_WORD.finditer(rest))[:3]
        return (
            bool(words) and not words[0].start() and any(_unit_of_words(words[:n], rest) for n in (1, 2, 3))
        )

    for factor, names in _FACTOR_WORDS.items():
        for word in re.finditer(f"{START}(?:{names}){END}", text):
            closes = re.match(r"\.?(?:[)\]]|$)", text[word.end() :])
            if (closes or before_unit(word.end())) and not _PRECISION.search(text[: word.start()]):
                return factor, True
    for figure in _FIGURE.finditer(text):
        before, factor = text[: figure.start()], _value(figure)
        alone = before.endswith(("(", "[")) and text[figure.end() :].startswith((")", "]"))
        if _PRECISION.search(before):
            continue
        if before_unit(figure.end()) or (alone and not figure["whole"]):
            if not figure["whole"] or re.search(START + r"(?:in|en|of)[ _]$", before):
                return factor, True
            if before.endswith(("(", "[")):
                return factor, False
        # "kW/10", or the cells "kW" and "0.1" of a legend.
        joint = r"/$" if figure["whole"] else r"[^\W\d][)\]]?[ /]$"
        follows = re.search(joint, before) and re.match(r"[)\]]|$", text[figure.end() :])
        if re.search(
            START + r"(?:x|scaled by|multiplied by|divided by|factor|scale)[ _:=]*$|[×*] ?$", before
        ) or (follows and find_unit("".join(_WORD.findall(before)[-1:]))):
            return factor, False
    return None


def _value(figure: re.Match[str]) -> float:
    if figure["zeros"] is not None:
        return float(f"0.{figure['zeros']}1")
    if figure["over"]:
        return 1 / int(figure["over"])
    if figure["power"]:
        return float(figure[0])
    return 1000.0 if figure["thousands"] else float(re.sub(r"\D", "", figure["whole"]))


def names_other_power(heading: str) -> bool:
    """Whether a heading says kVA or kvar."""
    return bool(_NOT_ACTIVE_POWER.search(heading.lower()))
