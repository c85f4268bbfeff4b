"""Python blocks stay alive as long as their flowgraph, on a known GNU Radio and on another."""

import pytest
from flowgraphs import python

PROGRAM = """
import gc, weakref
from gnuradio import blocks, gr, mlnc
from gnuradio.mlnc.blocks import gateway

if not {is_known}:
    gateway.is_known_gnu_radio = lambda: False
c, made = mlnc.Constellation.load("bench-4"), []


class Wrapper(gr.hier_block2):
    def __init__(self, depth):
        super().__init__("wrapper", gr.io_signature(1, 1, 1), gr.io_signature(1, 1, 1))
        if depth:
            self.connect(self, Wrapper(depth - 1), self)
            return
        receiver = mlnc.demodulator(c, 1, 1e-3, 1)
        made.append(weakref.ref(receiver))
        self.connect(self, mlnc.modulator(c), receiver, self)


def run():
    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(blocks.vector_source_b(range(200)), Wrapper(2), sink)
    gc.collect()
    top.run()
    return list(sink.data())


assert run() == list(range(200))
gc.collect()
print("freed" if made[0]() is None else "kept")
"""


@pytest.mark.parametrize(("is_known", "fate"), [(True, "freed"), (False, "kept")])
def test_a_hierarchical_block_needs_no_variable(is_known, fate, tmp_path):
    assert python(["-c", PROGRAM.format(is_known=is_known)], tmp_path).split()[-1] == fate


def test_this_gnu_radio_is_known():
    from gnuradio.mlnc.blocks import gateway

    assert gateway.is_known_gnu_radio()
