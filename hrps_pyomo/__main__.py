"""`python -m hrps_pyomo` is the `hrps` command."""

import sys

from hrps_pyomo.cli import main

if __name__ == "__main__":
    sys.exit(main())
