"""``python -m gnuradio.dfrc`` is the ``dfrc`` command."""

import sys

from .cli.main import main

sys.exit(main())
