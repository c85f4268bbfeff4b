"""The channel block."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..simulation.channel import Channel
from .base import Block, antenna_ports, buffer_items, log, tag_key

_SAMPLES_AT_ONCE = 1 << 20


class channel(Block):
    """One complex stream in; one stream an antenna out, or one of vectors with `vector_output`.

    A sample with the tag `fade_tag` starts a new channel vector, so each burst can have its own.
    The other arguments are those of `simulation.channel.Channel` and `Impairments`, and are listed
    in docs/blocks.md. Tags go to every output.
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
        fade_tag: str | None = None,
        **options: Any,
    ) -> None:
        model = Channel(antennas, snr_db, block_len, fading, seed, **options)
        outputs = antenna_ports(model.antennas, vector_output)
        super().__init__("mlnc_channel", [np.complex64], outputs, buffer_items(model.antennas))
        if vector_output:
            self.ask_for_output_buffer(buffer_items(model.antennas) // 4)
        self._model, self._vector_output = model, vector_output
        self._fade_tag = tag_key("fade_tag", fade_tag)
        self._taken = 0
        self._may_lack_sps = options.get("sps", 1) == 1

    def set_snr_db(self, snr_db: float) -> None:
        self._model.set_snr_db(snr_db)

    def set_gain(self, gain: float) -> None:
        self._model.set_gain(gain)

    def set_carrier_offset(self, carrier_offset: float) -> None:
        self._model.set_carrier_offset(carrier_offset)

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        samples = inputs[0][: _SAMPLES_AT_ONCE // self._model.antennas]
        done = 0
        for place, tag in self.input_tags(len(samples)):
            if self._may_lack_sps and str(tag.key) == "tx_sob":
                self._may_lack_sps = False
                log.warning("gr-mlnc: channel has sps=1, but gets bursts; give it packet_tx's sps")
            if str(tag.key) == self._fade_tag:
                self._pass_on(samples[done:place])
                self._model.next_fade()
                done = place
            self.queue_tag(self._model.place_of(self._taken + place), tag.key, tag.value, tag.srcid)
        self._pass_on(samples[done:])
        self._taken += len(samples)
        return len(samples)

    def _pass_on(self, samples: np.ndarray) -> None:
        received = self._model.process(samples)
        self.queue([received.T] if self._vector_output else list(received))
