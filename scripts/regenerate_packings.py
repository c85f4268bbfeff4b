"""Optimise the shipped packings again, into FOLDER: about half an hour on one core.

    .venv/bin/python scripts/regenerate_packings.py FOLDER [K ...]

Another machine finds equally good, but different, points. The shipped files decide the
fingerprint of every designed constellation, so a release never replaces them.
"""

import sys
from pathlib import Path

import numpy as np
from gnuradio.mlnc.constellation import geometry, packings
from gnuradio.mlnc.files import atomic_writer


def main(folder: Path, block_lens: list[int]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for bits in range(2, max(packings.SHIPPED_BITS.values()) + 1):
        for block_len in block_lens:
            if 2**bits <= block_len or bits > packings.SHIPPED_BITS[block_len]:
                continue
            tries = min(60, max(6, 16384 >> bits))
            directions = packings.optimise(block_len, bits, tries, label_sweeps=150)
            with atomic_writer(folder / packings.shipped_path(block_len, bits).name) as stream:
                np.save(stream, directions.astype("<c8"))
            print(f"K={block_len} {2**bits:5} points: T_v = {geometry.separation(directions):.8f}")


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), [int(word) for word in sys.argv[2:]] or list(packings.SHIPPED_BITS))
