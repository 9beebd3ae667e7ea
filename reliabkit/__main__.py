"""``python -m reliabkit``, the same as the ``reliabkit`` command."""

import sys

from reliabkit.audit.cli import main

__all__: list[str] = []

if __name__ == "__main__":
    sys.exit(main())
