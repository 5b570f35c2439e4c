"""Run the pyctsim command as ``python -m pyctsim``."""

import sys

from pyctsim.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
