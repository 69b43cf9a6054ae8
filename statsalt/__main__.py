"""``python -m statsalt``."""

import sys

from statsalt.cli import main

if __name__ == "__main__":
    sys.exit(main())
