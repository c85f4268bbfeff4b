"""The channel block."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..simulation.channel import Channel
from . import signal_tag
from .base import Block, antenna_ports, buffer_items, log, tag_key

_SAMPLES_AT_ONCE = 1 << 20
_AUTO = "auto"
_USUAL_SPS = 4


class channel(Block):
    """One complex stream in; one stream per antenna out, or one of vectors. Tags go to each.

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
        **options: Any,
    ) -> None:
        self._options: dict[str, Any] = {"antennas": antennas, "snr_db": snr_db, "seed": seed}
        self._options |= {"block_len": block_len, "fading": fading, "sps": 1} | options
        try:
            self._model = self._model_for(sps=1)
        except ValueError:
            # Delays and echoes need shaped samples.
            self._model = self._model_for(sps=_USUAL_SPS)
        antennas = self._model.antennas
        outputs = antenna_ports(antennas, vector_output)
        super().__init__("mlnc_channel", [np.complex64], outputs, buffer_items(antennas))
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

    def take(self, inputs: Sequence[np.ndarray]) -> int:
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

    def _model_for(self, **source: Any) -> Channel:
        source = {"block_len": 2, "fading": "rayleigh", **source}
        options = dict(self._options)
        options |= {name: source[name] for name in self._automatic()}
        if "sps" in self._automatic() and options.get("signal_power") is None:
            options["signal_power"] = source.get("power")
        return Channel(**options)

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
        received = self._model.process(samples)
        self._taken += len(samples)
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
    is_drawn = options.get("channels") is None and not options.get("doppler")
    if fading not in (_AUTO, signal.fading) and is_drawn:
        faults.append(
            f"{fading} fading, and the constellation is made for {signal.fading} fading, "
            "so its error rates will differ from the design's"
        )
    return faults
