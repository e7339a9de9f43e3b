"""Print, as a CMake list: this Python, its GNU Radio, its package folder under a prefix, and 1 if it
searches that folder. Fail if either is too old.
"""

import site
import sys
from pathlib import Path

from gnuradio import gr

if min(sys.version_info[:2], (int(gr.major_version()), int(gr.api_version()))) < (3, 10):
    sys.exit(1)

prefix = Path(sys.argv[1]).resolve()
searched = [*site.getsitepackages(), site.getusersitepackages(), *sys.path]
folders = [Path(folder).resolve() for folder in searched if folder.endswith("-packages")]
# Only PREFIX/lib*: /usr/local lies under /usr, and ~/.local under ~, but each is a prefix of its own.
ours = [f.relative_to(prefix) for f in folders if f.is_relative_to(prefix)]
ours = [folder for folder in ours if folder.parts[0].startswith("lib")]
usual = f"lib/python{sys.version_info.major}.{sys.version_info.minor}/site-packages"
print(sys.executable, gr.version(), ours[0] if ours else usual, int(bool(ours)), sep=";")
