"""`python -m unipd` is the `unipd` command."""

import sys

from unipd.cli import main

if __name__ == "__main__":
    sys.exit(main())
