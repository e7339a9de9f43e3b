"""grcc, with libyaml to read GNU Radio's block files and without the help texts that only GRC's window shows.

Usage: quick_grcc.py [GRCC'S ARGUMENTS].
"""

import functools
import sys
from unittest import mock

import yaml
from gnuradio.grc import compiler
from gnuradio.grc.core.io import yaml as grc_yaml
from gnuradio.grc.core.utils import extract_docs

if __name__ == "__main__":
    if yaml.__with_libyaml__:
        grc_yaml.safe_load = functools.partial(yaml.load, Loader=yaml.CSafeLoader)
    extract_docs.SubprocessLoader = mock.Mock()
    del sys.path[0]  # the tests' own modules
    sys.exit(compiler.main())
