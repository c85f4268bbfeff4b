"""The channel block."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..simulation.channel import Channel
from .base import Block, antenna_ports, buffer_items

_SAMPLES_AT_ONCE = 1 << 20


class channel(Block):
    """One complex stream in; one stream an antenna out, or one of vectors with `vector_output`.

    The other arguments are those of `gnuradio.mlnc.simulation.channel.Channel`, and are listed in
    docs/blocks.md. Tags go to every output.
    """

    def __init__(
        self,
        antennas: int,
        snr_db: float,
        block_len: int = 2,
        fading: str = "rayleigh",
        seed: int = 0,
        *,
        vector_output: bool = False,
        **options: Any,
    ) -> None:
        model = Channel(antennas, snr_db, block_len, fading, seed, **options)
        outputs = antenna_ports(model.antennas, vector_output)
        super().__init__("mlnc_channel", [np.complex64], outputs)
        if vector_output:
            self.ask_for_output_buffer(buffer_items(model.antennas) // 4)
        self._model, self._vector_output = model, vector_output

    def set_snr_db(self, snr_db: float) -> None:
        self._model.set_snr_db(snr_db)

    def set_gain(self, gain: float) -> None:
        self._model.set_gain(gain)

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        samples = inputs[0][: _SAMPLES_AT_ONCE // self._model.antennas]
        for place, tag in self.input_tags(len(samples)):
            self.queue_tag(self.queued_items + place, tag.key, tag.value, tag.srcid)
        received = self._model.process(samples)
        self.queue([received.T] if self._vector_output else list(received))
        return len(samples)
