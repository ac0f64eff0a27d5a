"""``python -m eyespike``."""

import sys

from eyespike.cli import main

if __name__ == "__main__":
    sys.exit(main())
