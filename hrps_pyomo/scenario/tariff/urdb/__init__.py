"""Records of the US Utility Rate Database (URDB): `grid.tariff`. docs/us-tariffs.md gives the rules."""

from hrps_pyomo.scenario.tariff.urdb.caveats import Site, record_warnings
from hrps_pyomo.scenario.tariff.urdb.rates import lay_record
from hrps_pyomo.scenario.tariff.urdb.record import Record, is_record_file, read_record

__all__ = ["Record", "Site", "is_record_file", "lay_record", "read_record", "record_warnings"]
