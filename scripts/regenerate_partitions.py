#!/usr/bin/env python3
"""Designs the multilevel polar codes of the named presets, unless the source tree has them.

    .venv/bin/python scripts/regenerate_partitions.py bench-k5-10 ...

The files are part of the frame's format. A constellation that was released without one never gets
one, and a released one never changes: either would make stored frames unreadable.
"""

import json
import sys
from pathlib import Path

from gnuradio import mlnc
from gnuradio.mlnc.design.partitions import partition_for

FOLDER = Path(__file__).parents[1] / "python/mlnc/link/codes/data/partitions"

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    for c in map(mlnc.Constellation.load, sys.argv[1:]):
        if not (path := FOLDER / f"{c.fingerprint}.json").exists():
            found = {"version": 1, "preset": c.design["preset"]} | partition_for(c).as_document()
            lines = (f'  "{key}": {json.dumps(value)}' for key, value in found.items())
            path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
            print(f"Saved {path.name}: {c.design['preset']}, {found['shares']}", flush=True)
