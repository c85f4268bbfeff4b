"""Draws flowgraphs as Companion does, and names what overlaps or runs off a screen.

Usage, with a screen or under xvfb-run: draw_examples.py FOLDER FLOWGRAPH.grc ...
"""

import functools
import itertools
import sys
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import gi

gi.require_version("Gtk", "3.0")
gi.require_version("PangoCairo", "1.0")

from gi.repository import Gtk  # noqa: E402
from gnuradio import gr  # noqa: E402
from gnuradio.grc.gui.Platform import Platform  # noqa: E402

# Companion's modules import each other, and work only in this order.
Actions, Utils = (import_module(f"gnuradio.grc.gui.{name}") for name in ("Actions", "Utils"))

# The canvas that Companion has on a screen of 1,680 by 1,050, beside its library.
WIDTH, HEIGHT = 1360, 780


def faults(graph: Any) -> Iterator[str]:
    boxes = {block.name: tuple(block.get_extents()) for block in graph.blocks}
    commented = (block for block in graph.blocks if block.comment)
    boxes |= {f"{block.name}'s comment": block.get_extents_comment() for block in commented}
    for name, (left, top, right, bottom) in boxes.items():
        if left < 0 or top < 0 or right > WIDTH or bottom > HEIGHT:
            yield f"{name} is off the screen: x {left:.0f}, {right:.0f}; y {top:.0f}, {bottom:.0f}"
    for (one, a), (other, b) in itertools.combinations(boxes.items(), 2):
        across, down = (min(a[n + 2], b[n + 2]) - max(a[n], b[n]) for n in (0, 1))
        if across > -8 and down > 0 and other != f"{one}'s comment":
            yield f"{one} overlaps {other} by {across:.0f} across and {down:.0f} down"


def main(folder: str, *paths: str) -> int:
    platform = Platform(version=gr.version(), prefs=gr.prefs(), install_prefix=gr.prefix())
    platform.build_library()
    application = Gtk.Application()
    application.set_default()
    # The menu would need Companion's window.
    import_module("gnuradio.grc.gui.canvas.flowgraph")._ContextMenu = lambda _: None
    for name, action in vars(Actions).items():
        if name.startswith("TOGGLE_"):
            action.get_active = functools.partial(name.endswith, "COMMENTS")
    found = []
    for path in map(Path, paths):
        graph = platform.make_flow_graph()
        graph.grc_file_path = str(path)
        graph.import_data(platform.parse_flow_graph(str(path)))
        graph.update()
        # The first drawing measures the labels.
        for _ in range(2):
            Utils.make_screenshot(graph, str(Path(folder, path.stem + ".png")))
        found += [f"{path.stem}: {fault}" for fault in faults(graph)]
    print("\n".join(found))
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
