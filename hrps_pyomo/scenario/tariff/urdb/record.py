"""A record's fields, under the names of the database's API, and reading them from a JSON file."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from hrps_pyomo.arrays import Indices
from hrps_pyomo.errors import InputError
from hrps_pyomo.scenario.fields import shown
from hrps_pyomo.scenario.io.toml import decoded

# They describe the tariff, or say who may take it in terms that a scenario does not have.
_DESCRIPTIVE = """
    approved basicinformationcomments demandcomments demandhist demandlabels demandtoulabels description
    effectivedate eia eiaid enddate energycomments energyhist energytoulabels is_default isdefault
    latest_update peakkwcapacityhistory peakkwhusagehistory phasewiring revisions sector servicemax
    servicemin source sourceparent sourcereference startdate supercedes supersedes uri voltagecategory
    voltagemaximum voltageminimum coincidentrateunit coincidentrateunits coincidentrateschedule
    coincidentsched
""".split()  # noqa: SIM905
# Each structure of rates, with the fields that say when its periods hold.
SCHEDULES = {
    "energyratestructure": ("energyweekdayschedule", "energyweekendschedule"),
    "demandratestructure": ("demandweekdayschedule", "demandweekendschedule"),
    "flatdemandstructure": ("flatdemandmonths", "flatdemandmonths"),
}


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}. Correct the record.")
    return value


def _tiers(period: Any) -> Any:
    """The bulk download wraps each list, as in {"energyRateTiers": [...]}."""
    is_wrapped = (
        isinstance(period, dict) and len(period) == 1 and next(iter(period)).lower().endswith("tiers")
    )
    return next(iter(period.values())) if is_wrapped else period


Number = Annotated[float, BeforeValidator(_not_a_switch)]
Amount = Annotated[Number, Field(ge=0)]
Price = Annotated[Number, Field(ge=-1e9, le=1e9)]
Percentage = Annotated[Number, Field(ge=0, le=100)]
Period = Annotated[int, BeforeValidator(_not_a_switch), Field(ge=0)]
_BY_MONTH = Field(min_length=12, max_length=12)
Schedule = Annotated[list[Annotated[list[Period], Field(min_length=24, max_length=24)]], _BY_MONTH]


class _Fields(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="allow", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )


class Tier(_Fields):
    """A price up to `max`, in kW or in `unit` a month."""

    rate: Price = 0.0
    adj: Price = 0.0
    sell: Price = 0.0
    max: Amount = 0.0  # 0 where there is no end
    unit: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _stated(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        return {name.strip().lower(): value for name, value in given.items() if value not in (None, "")}

    @property
    def price(self) -> float:
        return self.rate + self.adj


Structure = list[Annotated[list[Tier], BeforeValidator(_tiers)]]


class Record(_Fields):
    """One tariff. Periods count from 0, and months from January."""

    text: str  # the record alone, as JSON
    label: str = ""
    name: str = ""
    utility: str = ""
    country: str = "USA"
    servicetype: str = ""

    energyratestructure: Structure = []
    energyweekdayschedule: Schedule | None = None
    energyweekendschedule: Schedule | None = None
    fueladjustmentsmonthly: Annotated[list[Price], _BY_MONTH] = [0.0] * 12
    dgrules: str = ""
    usenetmetering: bool = False

    demandratestructure: Structure = []
    demandweekdayschedule: Schedule | None = None
    demandweekendschedule: Schedule | None = None
    demandrateunit: str = "kW"
    flatdemandstructure: Structure = []
    flatdemandmonths: Annotated[list[Period], _BY_MONTH] | None = None
    flatdemandunit: str = "kW"
    lookbackpercent: Percentage = 0.0
    lookbackrange: Period = 0
    lookbackmonths: Annotated[list[bool], _BY_MONTH] = [False] * 12
    demandratchetpercentage: Annotated[list[Percentage], _BY_MONTH] = [0.0] * 12
    demandwindow: Amount = 0.0
    demandreactivepowercharge: Number = 0.0
    coincidentratestructure: Structure = []

    fixedchargefirstmeter: Number | None = None
    fixedchargeeaaddl: Number = 0.0
    fixedchargeunits: str = "$/month"
    mincharge: Number = 0.0
    minchargeunits: str = "$/month"
    # As earlier versions of the API name them.
    fixedmonthlycharge: Number = 0.0
    minmonthlycharge: Number = 0.0
    annualmincharge: Number = 0.0

    peakkwcapacitymin: Number = 0.0
    peakkwcapacitymax: Number = 0.0
    demandunits: str = "kW"
    peakkwhusagemin: Number = 0.0
    peakkwhusagemax: Number = 0.0
    energyattrs: Any = None
    demandattrs: Any = None
    fixedattrs: Any = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not any(getattr(self, structure) for structure in SCHEDULES):
            raise ValueError(
                "it has no energyratestructure, demandratestructure or flatdemandstructure, so it is no "
                "whole record of the US Utility Rate Database. Download one with format=json and detail=full."
            )
        for structure, schedules in SCHEDULES.items():
            for schedule in schedules:
                self._check_schedule(structure, schedule)
        return self

    def _check_schedule(self, structure: str, name: str) -> None:
        periods, schedule = getattr(self, structure), getattr(self, name)
        if schedule is None and len(periods) > 1:
            raise ValueError(f"{structure} has {len(periods)} periods, but {name} is missing. Add it.")
        rows = [row if isinstance(row, list) else [row] for row in schedule or [[0]]]
        for period in {each for row in rows for each in row}:
            if (periods or period) and not (period < len(periods) and periods[period]):
                raise ValueError(
                    f"{name} names period {period}, for which {structure} has no rate. Periods count from 0. "
                    "Correct the record."
                )

    def periods(self, structure: str) -> Indices:
        """The period of a structure on weekdays and at weekends, by month and hour: 2 × 12 × 24."""
        schedules = (getattr(self, name) or [0] * 12 for name in SCHEDULES[structure])
        return np.stack([np.broadcast_to(np.reshape(each, (12, -1)), (12, 24)) for each in schedules])

    def scheduled(self, structure: str) -> dict[int, list[Tier]]:
        """The tiers of each period that ever holds."""
        periods = getattr(self, structure)
        return {each: periods[each] for each in np.unique(self.periods(structure)).tolist() if periods}

    @property
    def unknown_fields(self) -> list[str]:
        names = [name for name in self.model_extra or () if name not in _DESCRIPTIVE]
        for structure in SCHEDULES:
            tiers = [tier for period in getattr(self, structure) for tier in period]
            names += [f"{name} (in {structure})" for tier in tiers for name in tier.model_extra or ()]
            if structure != "energyratestructure" and any(tier.sell for tier in tiers):
                names.append(f"sell (in {structure})")
        return list(dict.fromkeys(names))

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()


MAX_BYTES = 50_000_000
_SHOWN_RECORDS = 5
_REMEDY = "Download the record again from the US Utility Rate Database, with format=json and detail=full."
# Other names of the API's fields, in the bulk download and in tools that convert it.
_ALIASES = {
    "_id": "label",
    "ratename": "name",
    "utilityname": "utility",
    "energyratestrux": "energyratestructure",
    "demandratestrux": "demandratestructure",
    "flatdemandstrux": "flatdemandstructure",
    "coincidentratestrux": "coincidentratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "demandrateunits": "demandrateunit",
    "flatdemandunits": "flatdemandunit",
    "demandreactpwrcharge": "demandreactivepowercharge",
    "demandmin": "peakkwcapacitymin",
    "mindemand": "peakkwcapacitymin",
    "demandmax": "peakkwcapacitymax",
    "maxdemand": "peakkwcapacitymax",
    "energymin": "peakkwhusagemin",
    "minenergy": "peakkwhusagemin",
    "energymax": "peakkwhusagemax",
    "maxenergy": "peakkwhusagemax",
    "energykeyvals": "energyattrs",
    "demandkeyvals": "demandattrs",
    "fixedkeyvals": "fixedattrs",
}


def is_record_file(path: Path) -> bool:
    """Whether a file is JSON that speaks of rates, whatever its name."""
    try:
        with path.open("rb") as file:
            start = decoded(file.read(100_000)).lstrip("\ufeff \t\r\n").lower()
    except (OSError, ValueError):
        return False
    signs = ('"items"', '"utility', '"energyrate', '"demandrate', '"flatdemand', '"fixedcharge')
    return start.startswith(("{", "[")) and any(sign in start for sign in signs)


def read_record(path: Path, label: str | None = None) -> Record:
    """The file's one record, or the one with this label."""
    try:
        fields = _chosen(_records(_parsed(path)), label)
        record = Record.model_validate(fields | {"text": json.dumps(fields, sort_keys=True)})
    except ValidationError as error:
        raise InputError(f"{path.name}: {_fault(error)}") from None
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return record


def _parsed(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot open {path} ({reason}). Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise InputError("it is past the size limit of a tariff file, 50 MB. Save the one record apart.")
    try:
        return json.loads(decoded(raw).strip("\ufeff\x1a\0"), object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON ({error}). {_REMEDY}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields and fields[name] != value:
            raise InputError(f"it gives {name} twice, with two values. Keep one.")
        fields[name] = value
    return fields


def _records(document: Any) -> list[dict[str, Any]]:
    if isinstance(document, dict) and "error" in document:
        raise InputError(f"it holds the database's error, {json.dumps(document['error'])[:200]}. {_REMEDY}")
    listed = document.get("items", document) if isinstance(document, dict) else document
    listed = listed if isinstance(listed, list) else [listed]
    if not listed or not all(isinstance(each, dict) for each in listed):
        raise InputError(f"it holds no tariff record. {_REMEDY}")
    return [_with_api_names(each) for each in listed]


def _with_api_names(record: dict[str, Any]) -> dict[str, Any]:
    named = [(name.strip().lower(), value) for name, value in record.items() if value not in (None, "", [])]
    fields = _without_repeats([(_ALIASES.get(name, name), value) for name, value in named])
    if isinstance(label := fields.get("label"), dict):
        fields["label"] = label.get("$oid", "")
    return fields


def _chosen(records: list[dict[str, Any]], label: str | None) -> dict[str, Any]:
    matching = [each for each in records if label in (None, each.get("label"))]
    if len(matching) == 1:
        return matching[0]
    names = [f"{each.get('label')} ({each.get('name', 'unnamed')})" for each in records[:_SHOWN_RECORDS]]
    listed = ", ".join(names) + ", …" * (len(records) > _SHOWN_RECORDS)
    count = f"{len(matching):,} records" + (f" labelled {label!r}" if label is not None else "")
    raise InputError(
        f'it holds {count}. Choose one, as in tariff = {{ file = "…", label = "…" }}, from: {listed}.'
    )


def _fault(error: ValidationError) -> str:
    fault = error.errors(include_url=False)[0]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    if cause := fault.get("ctx", {}).get("error"):
        return f"{place} {cause}".lstrip()
    return f"{place} cannot be {shown(fault['input'])}: {fault['msg'].lower()}. Correct the record."
