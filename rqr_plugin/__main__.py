"""``python -m rqr_plugin`` is the ``rqr`` command."""

import sys

from rqr_plugin.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
