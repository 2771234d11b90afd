"""Run the command line as ``python -m fastpihm``."""

import sys

from fastpihm.cli import main

if __name__ == "__main__":
    sys.exit(main())
