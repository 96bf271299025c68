"""Whether a measurement counts: it must have finished, with the same cost as the others."""

from typing import NamedTuple

from benchmarks.plan import BY_NAME
from benchmarks.records import Record, has_finished


class Check(NamedTuple):
    counts: bool
    text: str
    error: float | None = None  # relative


def check(name: str, latest: dict[str, Record]) -> Check:
    record, measurement = latest[name], BY_NAME[name]
    if not has_finished(record):
        return Check(False, f"**{record['status']}**: {record.get('error') or 'stopped early'}")
    if "cost" not in record:
        return Check(True, "")
    if measurement.reference is None:
        if record["status"] != "optimal":
            return Check(False, "**no proven bound**")
        if record["expected_cost"] is None:
            return Check(True, "proven by its bound")
        optimum, source = record["expected_cost"], "the known optimum"
    else:
        reference = latest.get(measurement.reference)
        if not (reference and has_finished(reference) and reference["fingerprint"] == record["fingerprint"]):
            return Check(False, "**unchecked**: the default has not solved this problem")
        optimum, source = reference["cost"], "the default"
    error = (record["cost"] - optimum) / abs(optimum)
    agrees = abs(error) <= measurement.tolerance
    return Check(agrees, f"{'' if agrees else '**differs**: '}{error:+.1e} from {source}", abs(error))


def ratio(name: str, latest: dict[str, Record]) -> float | None:
    """A measurement's time over the default's on the same problem. None unless both count."""
    reference = BY_NAME[name].reference
    if reference is None or not (check(name, latest).counts and check(reference, latest).counts):
        return None
    return float(latest[name]["seconds"] / latest[reference]["seconds"])
