"""What a receiver can decode, looked up by header."""

from collections.abc import Sequence

from ..constellation.value import Constellation
from ..detection.search import Search
from . import payload
from .acquisition.header_reading import Reading
from .codes import CODES
from .codes.convolutional import Convolutional, Viterbi
from .decoding import FrameSpec
from .formats import FORMATS, Header
from .header import TRAINING_SYMBOLS
from .recovery import outlook
from .transmitter import by_id

_MOST_SHAPES = 4096


class Catalogue:
    def __init__(
        self,
        constellations: Constellation | Sequence[Constellation],
        fading: str,
        backend: str,
        viterbi: Viterbi | None,
    ) -> None:
        self._codes = CODES | {"conv": Convolutional(viterbi)}
        self._searches: dict[tuple[int, int], Search] = {}
        self._shapes: dict[object, FrameSpec] = {}
        self._known = list(by_id(constellations).values())
        for constellation in self._known:
            # Tables are made now. Later it could take long enough for a radio to overflow.
            search = Search(constellation, fading, backend).for_stream()
            outlook.log_error_rates(constellation)
            for version, layout in FORMATS.items():
                self._searches.setdefault((version, layout.id_of(constellation)), search)

    def constellation_of(self, header: Header) -> Constellation | None:
        search = self._searches.get((header.version, header.constellation_id))
        return search.constellation if search else None

    def knows(self, header: Header) -> bool:
        if (header.length, header[2:]) in self._shapes:
            return True
        return self.constellation_of(header) is not None and self._knows_format(header)

    def spec_of(self, reading: Reading) -> FrameSpec | None:
        header = reading.header
        # Frames that differ only in their sequence numbers have one shape.
        key = header.length, header[2:]
        if (shape := self._shapes.get(key)) is None:
            if not self.knows(header):
                return None
            if len(self._shapes) == _MOST_SHAPES:
                self._shapes.clear()
            shape = self._shapes[key] = self._spec(reading)
        return FrameSpec(header, shape.code, shape.search, reading.training, *shape[4:])

    def _spec(self, reading: Reading) -> FrameSpec:
        header = reading.header
        search = self._searches[header.version, header.constellation_id]
        code, constellation = self._codes[header.format.codes[header.code]], search.constellation
        blocks = code.block_count(header.length + payload.CRC_BYTES, constellation)
        symbols = blocks * constellation.block_len
        lead, rest = payload.powers(header, symbols)
        return FrameSpec(
            header,
            code,
            search,
            reading.training,
            TRAINING_SYMBOLS + symbols,
            rest / lead,
            1 / lead,
        )

    def refusal(self, header: Header) -> tuple[str, str]:
        """For a header with no spec: the frame's outcome, and what to tell the user."""
        if not self._knows_format(header):
            return "unknown_format", "a frame has a newer format; upgrade gr-mlnc"
        known = ", ".join(f"{each.fingerprint[:4]}…" for each in self._known)
        name = f"{header.constellation_id:0{header.format.id_digits}x}"
        return "unknown_constellation", (
            f"a frame uses the unknown constellation {name}…, and this receiver has {known}; "
            "give it the transmitter's constellation file"
        )

    def _knows_format(self, header: Header) -> bool:
        layout = FORMATS.get(header.version)
        if layout is None or header.kind >= len(layout.kinds) or header.code >= len(layout.codes):
            return False
        return layout.codes[header.code] in self._codes
