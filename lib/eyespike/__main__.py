"""``python -m eyespike``."""

import sys

from eyespike.run.cli import main

if __name__ == "__main__":
    sys.exit(main())
