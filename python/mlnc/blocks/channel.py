"""The channel block."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..radio import tags as radio_tags
from ..simulation.channel import ArrayChannel
from ..simulation.crowd import Crowd
from . import signal_tag
from .base import Block, antenna_ports, buffer_items, log, tag_key

_SAMPLES_AT_ONCE = 1 << 20
_AUTO = "auto"
_USUAL_SPS = 4


class channel(Block):
    """One complex stream in for each sender; one stream per antenna out, or one of vectors.

    A lone sender's tags go to each output. Several end with the first of them that ends.

    `block_len`, `fading` and `sps` may be "auto", for those of the modulator or the packet
    transmitter that feeds it. After any other source they are then 2, "rayleigh" and 1.

    Args:
        antennas: M; up to 256, or 4,096 with `vector_output`.
        snr_db: Es/N0 at each antenna.
        block_len: K, the symbols for which a channel vector holds.
        fading: "rayleigh" draws h ~ CN(0, I); "steady" draws only its direction, with ‖h‖² = M.
        seed: the same seed gives the same fading and noise.
        vector_output: give one stream of M-vectors.
        fade_tag: a sample with this tag starts a new channel vector, so each burst has its own.
        senders: 1 to 64. Each has a fading, and a carrier offset within 1%, of its own.
        load: the mean number of bursts on the air, as in pure ALOHA: each burst of `packet_tx`
            gets a random pause before it. None leaves the inputs' timing as it is.
        near_far_db: by how much the last sender is stronger than the first, which has `snr_db`.
        **options: `sps`, `gain`, `coherence_blocks`, `channels`, `signal_power`, and the
            impairments, as docs/blocks.md lists them.
    """

    def __init__(
        self,
        antennas: int,
        snr_db: float,
        block_len: int | str = 2,
        fading: str = "rayleigh",
        seed: int = 0,
        *,
        vector_output: bool = False,
        fade_tag: str | None = None,
        senders: int = 1,
        load: float | None = None,
        near_far_db: float = 0,
        **options: Any,
    ) -> None:
        crowd: dict[str, Any] = {"senders": senders, "load": load, "near_far_db": near_far_db}
        self._crowd = crowd if senders != 1 or load is not None else None
        self._options: dict[str, Any] = {"antennas": antennas, "snr_db": snr_db, "seed": seed}
        self._options |= {"block_len": block_len, "fading": fading, "sps": 1} | options
        try:
            self._model = self._model_for(sps=1)
        except ValueError:
            # Delays and echoes need shaped samples.
            self._model = self._model_for(sps=_USUAL_SPS)
        antennas = self._model.antennas
        outputs = antenna_ports(antennas, vector_output)
        inputs = [np.complex64] * (self._model.senders if isinstance(self._model, Crowd) else 1)
        # For each input, the place of the last tag that has been acted on.
        self._tags_seen = [-1] * len(inputs)
        super().__init__("mlnc_channel", inputs, outputs, buffer_items(antennas))
        if vector_output:
            self.ask_for_output_buffer(buffer_items(antennas) // 4)
        self._vector_output = vector_output
        self._fade_tag = tag_key("fade_tag", fade_tag)
        self._taken = self._model_began = 0
        self._knows_source = False

    def set_snr_db(self, snr_db: float) -> None:
        self._set("snr_db", snr_db)

    def set_gain(self, gain: float) -> None:
        self._set("gain", gain)

    def set_carrier_offset(self, carrier_offset: float) -> None:
        self._set("carrier_offset", carrier_offset)

    def set_impairment(self, name: str, value: float | None) -> None:
        """Change one of those in `simulation.impairments.LIVE`."""
        with self.lock:
            self._model.set_impairment(name, value)
            self._options[name] = value

    def resume(self) -> None:
        self.discard_queue()
        self._tags_seen = [-1] * len(self._tags_seen)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self._queue or not isinstance(self._model, Crowd):
            return super().forecast(noutput_items, ninputs)
        return [int(port == self._model.next_sender) for port in range(ninputs)]

    def read(self, inputs: Sequence[np.ndarray]) -> None:
        if not isinstance(self._model, Crowd):
            return super().read(inputs)
        # A call that neither takes nor gives would leave the scheduler waiting.
        left = list(inputs)
        while not self._queue and len(left[port := self._model.next_sender]):
            first = self.gateway.nitems_read(port)
            count = self._take_sender(port, left[port], first)
            self.gateway.consume(port, count)
            left[port] = left[port][count:]

    def _take_sender(self, port: int, samples: np.ndarray, first: int) -> int:
        """Up to the next tag, or else some of the pause before a burst."""
        count = min(len(samples), _SAMPLES_AT_ONCE // self._model.antennas)
        tags = self.gateway.get_tags_in_range(port, first, first + count)
        here = [tag for tag in tags if tag.offset == first > self._tags_seen[port]]
        self._tags_seen[port] = first
        if not self._knows_source and (
            signal := next(filter(None, map(signal_tag.described_by, here)), None)
        ):
            self._follow(signal)
        crowd, keys = self._model, {str(tag.key): tag.value for tag in here}
        assert isinstance(crowd, Crowd)
        if length := "packet_len" in keys and radio_tags.as_number(keys["packet_len"]):
            crowd.begin_burst(port, max(int(length), 0))
        if self._fade_tag in keys:
            crowd.next_fade(port)
        if crowd.is_pausing(port):
            self._give_out(crowd.pause(port))
            return 0
        count = min([count, *(tag.offset - first for tag in tags if tag.offset > first)])
        self._give_out(crowd.process(port, samples[:count]))
        return count

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        assert isinstance(self._model, ArrayChannel)
        samples = inputs[0][: _SAMPLES_AT_ONCE // self._model.antennas]
        done = 0
        for place, tag in self.input_tags(len(samples)):
            signal = None if self._knows_source else signal_tag.described_by(tag)
            key = str(tag.key)
            # A restart loses any number of symbols, and no fade may begin inside a block.
            resumes = key == str(signal_tag.RESUME) and self._options.get("coherence_blocks") != 0
            fades = resumes or key == self._fade_tag
            if signal or fades:
                self._pass_on(samples[done:place])
                done = place
            if signal:
                self._follow(signal)
            elif not self._knows_source and key == "tx_sob":
                self._follow_unknown_bursts()
            if fades:
                self._model.next_fade()
            offset = self._model_began + self._model.place_of(self._taken + place - done)
            self.queue_tag(offset, tag.key, tag.value, tag.srcid)
        self._pass_on(samples[done:])
        return len(samples)

    def _set(self, name: str, value: Any) -> None:
        with self.lock:
            getattr(self._model, f"set_{name}")(value)
            self._options[name] = value

    def _model_for(self, **source: Any) -> ArrayChannel | Crowd:
        source = {"block_len": 2, "fading": "rayleigh", **source}
        options = dict(self._options)
        options |= {name: source[name] for name in self._automatic()}
        if "sps" in self._automatic() and options.get("signal_power") is None:
            options["signal_power"] = source.get("power")
        return Crowd(**self._crowd, **options) if self._crowd else ArrayChannel(**options)

    def _automatic(self) -> list[str]:
        return [name for name in ("block_len", "fading", "sps") if self._options[name] == _AUTO]

    def _follow(self, signal: signal_tag.Signal) -> None:
        self._knows_source = True
        if self._automatic():
            self._model = self._model_for(**signal._asdict())
            self._taken, self._model_began = 0, self.queued_items
        for fault in _contradictions(self._options, signal):
            log.warning("gr-mlnc: channel has %s", fault)

    def _follow_unknown_bursts(self) -> None:
        self._knows_source = True
        if self._options["sps"] in (1, _AUTO):
            log.warning("gr-mlnc: channel has sps=1, but gets bursts; give it packet_tx's sps")

    def _pass_on(self, samples: np.ndarray) -> None:
        assert isinstance(self._model, ArrayChannel)
        self._give_out(self._model.process(samples))
        self._taken += len(samples)

    def _give_out(self, received: np.ndarray) -> None:
        self.queue([received.T] if self._vector_output else list(received))


def _contradictions(options: dict[str, Any], signal: signal_tag.Signal) -> list[str]:
    """Where the channel's settings are not those of its input."""
    sps, block_len, fading = options["sps"], options["block_len"], options["fading"]
    faults = []
    if sps != _AUTO and not math.isclose(sps, signal.sps, rel_tol=1e-3):
        advice = "packet_tx's sps" if signal.sps > 1 else "1 after the modulator"
        faults.append(f"sps={sps:g}, and its input {signal.sps:g}; give it {advice}")
    blocks = options.get("coherence_blocks")
    fades = not options.get("doppler") and (signal.sps == 1 if blocks is None else blocks)
    if block_len not in (_AUTO, signal.block_len) and (fades or signal.sps == 1):
        faults.append(
            f"block_len={block_len}, and the constellation K={signal.block_len}, so the fades and "
            "the SNR are not those of its blocks; give it the constellation's"
        )
    is_drawn = options.get("channels") is None
    if fading not in (_AUTO, signal.fading) and is_drawn:
        faults.append(
            f"{fading} fading, and the constellation is made for {signal.fading} fading, "
            "so its error rates will differ from the design's"
        )
    return faults
