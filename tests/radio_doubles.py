"""Stand-ins for gr-uhd's and gr-soapy's source and sink. No device is opened or searched for.

Each call is checked against the signature of the installed binding. The sink refuses what a USRP
would drop or distort, and the source tags, overflows, clips and rounds as a USRP does.
"""

import atexit
import collections
import itertools
import json
import os
import re
import time
import types
from pathlib import Path

import numpy as np
import pmt
from gnuradio import gr, mlnc, soapy, uhd
from gnuradio.mlnc.link.known_packets import known_payload

_KINDS = {"float": (int, float), "int": int, "str": str, "bool": bool, "list": list}

state = types.SimpleNamespace(
    calls=[], bursts=[], faults=[], air=collections.deque(), has_sink=False
)


def check_call(real, name, arguments):
    for listed in re.findall(rf"{name}\((self: .*)\) ->", getattr(real, name).__doc__):
        parameters = [part.split(": ", 1)[1] for part in re.split(r", (?=\w+: )", listed)][1:]
        needed = sum(" = " not in each for each in parameters)
        if needed <= len(arguments) <= len(parameters) and all(map(_fits, arguments, parameters)):
            return
    raise TypeError(f"{real.__name__}.{name} does not take {arguments}")


def _fits(value, parameter):
    kind = parameter.split(" = ")[0]
    for name, classes in _KINDS.items():
        if re.match(
            rf"(typing\.Supports|collections\.abc\.)?({name}|sequence(?=\[))\b", kind, re.I
        ):
            return isinstance(value, list if "[" in kind else classes)
    return any(kind.endswith("." + base.__name__) for base in type(value).__mro__)


class Radio(gr.sync_block):
    def __init__(self, real, arguments, options):
        check_call(real, "__init__", arguments)
        self.real, self.options = real, options
        self.is_usrp = "usrp" in real.__name__
        self.channels = len(arguments[1].channels) if self.is_usrp else arguments[2]
        self.rate = self.frequency = 0.0
        state.calls.append(["open", arguments[0], self.channels])
        if options.get("absent"):
            raise RuntimeError("LookupError: KeyError: No devices found for ----->\nEmpty Address")
        ports = [np.complex64] * self.channels
        is_source = "source" in real.__name__
        super().__init__(real.__name__, None if is_source else ports, ports if is_source else None)

    def __getattr__(self, name):
        if (
            not name.startswith(("set_", "get_"))
            or hasattr(gr.sync_block, name)
            or hasattr(self.gateway, name)
        ):
            return super().__getattr__(name)

        def method(*arguments):
            check_call(self.real, name, arguments)
            plain = [getattr(each, "target_freq", each) for each in arguments]
            state.calls.append(
                [name, *(each for each in plain if isinstance(each, int | float | str))]
            )
            return self.respond(name, plain)

        return method

    def respond(self, name, arguments):
        if name in ("set_samp_rate", "set_sample_rate"):
            self.rate = self.options.get("rate", arguments[-1])
        if name in ("set_center_freq", "set_frequency"):
            self.frequency = min(max(arguments[0 if self.is_usrp else 1], 70e6), 6e9)
        if name == "set_length_tag_name":
            self.length_tag = arguments[0]
        return {
            "get_samp_rate": self.rate,
            "get_sample_rate": self.rate,
            "get_center_freq": self.frequency,
            "get_frequency": self.frequency,
            "get_num_mboards": self.options.get("boards", 1),
            "get_mboard_sensor_names": ["ref_locked"],
            "get_mboard_sensor": types.SimpleNamespace(to_bool=lambda: True),
        }.get(name)


def sixteen_bits(samples):
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    return (np.rint(parts.clip(-1, 1) * 32767) / 32767).view(np.complex64)


class Sink(Radio):
    def __init__(self, real, arguments, options):
        super().__init__(real, arguments, options)
        self.length_tag = arguments[2] if self.is_usrp and len(arguments) > 2 else ""
        self.parts, self.missing, state.has_sink = [], 0, True

    def work(self, inputs, outputs):
        first, samples = self.nitems_read(0), inputs[0]
        tags = self.get_tags_in_window(0, 0, len(samples), pmt.intern(self.length_tag))
        lengths = {tag.offset - first: tag.value for tag in tags}
        if not self.missing and 0 in lengths and pmt.is_integer(lengths[0]):
            self.missing = pmt.to_long(lengths.pop(0))
        count = min(self.missing, len(samples))
        if not count or any(place < count for place in lengths):
            state.faults.append("samples outside a burst, or a burst cut short")
            return len(samples)
        self.parts.append(samples[:count].copy())
        self.missing -= count
        if not self.missing:
            burst, self.parts = np.concatenate(self.parts), []
            if np.abs(burst).max() > 0.7 or burst[:8].any() or burst[-8:].any():
                state.faults.append("a burst is too strong, or has no padding")
            state.bursts.append(sixteen_bits(burst))
            state.air.append(state.bursts[-1])
            time.sleep(len(burst) / self.rate)
        return count


class Source(Radio):
    """Hears the sink if there is one, and otherwise test packets.

    Each 50th burst loses its middle to an overflow of 10 ms, and each 30th has a retag and no gap.
    """

    def __init__(self, real, arguments, options):
        super().__init__(real, arguments, options)
        self.rng = np.random.default_rng(0)
        self.vector = np.exp(2j * np.pi * self.rng.random((self.channels, 1)))
        # The last channel has so much gain that it clips.
        self.gains = np.where(np.arange(self.channels) == max(1, self.channels - 1), 4, 0.1)[
            :, None
        ]
        self.pieces, self.ready, self.clock = self.heard(), np.empty((self.channels, 0)), 0

    def heard(self):
        """Samples, each with the number lost before it, or None for no tags."""
        yield np.zeros(500), 0
        transmitter = mlnc.Transmitter(
            mlnc.Constellation.load("bench-4"), self.options.get("sps", 4)
        )
        for number in itertools.islice(itertools.count(), self.options.get("packets")):
            while state.has_sink and not state.air:
                yield np.zeros(1000), None
            burst = (
                state.air.popleft()
                if state.has_sink
                else transmitter.burst(known_payload(number, 48))
            )
            middle = len(burst) * 2 // 3
            yield burst[:middle], None
            if number % 50 == 49:
                yield burst[middle + 100 :], 10_000
            else:
                yield burst[middle:], 0 if number % 30 == 29 else None

    def work(self, inputs, outputs):
        if not self.ready.size:
            samples, lost = next(self.pieces, (None, None))
            if samples is None:
                return -1
            if lost is not None:
                self.clock += lost
                self.stamp()
            turn = np.exp(2j * np.pi * 5000 / self.rate * (self.clock + np.arange(len(samples))))
            noise = self.rng.normal(0, 0.02, (self.channels, 2 * len(samples))).view(complex)
            self.ready = sixteen_bits(self.gains * (self.vector * samples * turn + noise + 0.02))
            self.clock += len(samples)
            time.sleep(len(samples) / self.rate)
        count = min(self.ready.shape[1], len(outputs[0]))
        for output, row in zip(outputs, self.ready, strict=True):
            output[:count] = row[:count]
        self.ready = self.ready[:, count:]
        return count

    def stamp(self):
        seconds, fraction = divmod(0.9 + self.clock / self.rate, 1)
        tags = {
            "rx_time": pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(fraction)),
            "rx_rate": pmt.from_double(self.rate),
            "rx_freq": pmt.from_double(self.frequency),
        }
        for channel, (key, value) in itertools.product(range(self.channels), tags.items()):
            self.add_item_tag(channel, self.nitems_written(0), pmt.intern(key), value)


def install(**options):
    """Swap the four blocks. At exit, leave radio.json and sent.cf32 in the current folder."""
    made = []
    for module, name in [
        (uhd, "usrp_source"),
        (uhd, "usrp_sink"),
        (soapy, "source"),
        (soapy, "sink"),
    ]:

        def make(*arguments, real=getattr(module, name)):  # noqa: B008
            made.append((Source if "source" in real.__name__ else Sink)(real, arguments, options))
            return made[-1]

        setattr(module, name, make)

    @atexit.register
    def report():
        np.concatenate([np.zeros(0, np.complex64), *state.bursts]).tofile("sent.cf32")
        seen = {"calls": state.calls, "faults": state.faults, "bursts": len(state.bursts)}
        Path("radio.json").write_text(json.dumps(seen))


if __name__ == "__main__":
    from gnuradio.mlnc.cli.main import main

    install(**json.loads(os.environ["RADIO_DOUBLES"]))
    main()
