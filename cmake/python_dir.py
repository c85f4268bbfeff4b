"""Print the folder, relative to the given prefix, where this Python looks for packages."""

import site
import sys
from pathlib import Path

prefix = Path(sys.argv[1]).resolve()
searched = [Path(folder).resolve() for folder in site.getsitepackages()]
inside = [folder.relative_to(prefix) for folder in searched if folder.is_relative_to(prefix)]
usual = Path(f"lib/python{sys.version_info.major}.{sys.version_info.minor}/site-packages")
print(next((folder for folder in inside if folder.parts[0].startswith("lib")), usual))
