"""What a receiver can decode, looked up by header."""

from collections.abc import Sequence

from ..constellation.value import Constellation
from ..detection.search import AnySearch, search_for
from . import payload
from .codes import CODES
from .codes.convolutional import Convolutional, Viterbi
from .formats import FORMATS, Header
from .header import TRAINING_SYMBOLS
from .jobs import Shape
from .recovery import prediction
from .transmitter import by_id

_MOST_SHAPES = 4096
# Measured: operations to score one point of a block, and to decode one byte, by the code's family.
_OPERATIONS = {"none": (0.3, 5), "conv": (2.0, 250), "polar": (1.5, 1500)}


class Catalogue:
    def __init__(
        self,
        constellations: Constellation | Sequence[Constellation],
        fading: str,
        backend: str,
        viterbi: Viterbi | None,
    ) -> None:
        self._codes = CODES | {"conv": Convolutional(viterbi)}
        self._searches: dict[tuple[int, int], AnySearch] = {}
        self._shapes: dict[object, Shape] = {}
        self._known = list(by_id(constellations).values())
        for constellation in self._known:
            # Tables are made now. Later it could take long enough for a radio to overflow.
            search = search_for(constellation, fading, backend).for_stream()
            prediction.log_error_rates(constellation)
            for version, layout in FORMATS.items():
                self._searches.setdefault((version, layout.id_of(constellation)), search)

    def constellation_of(self, header: Header) -> Constellation | None:
        search = self._searches.get((header.version, header.constellation_id))
        return search.constellation if search else None

    def shape_of(self, header: Header) -> Shape | None:
        """None for a frame that this receiver cannot follow."""
        key = header.length, header[2:6]
        shape = self._shapes.get(key)
        if shape is None and self.constellation_of(header) and self._knows_format(header):
            if len(self._shapes) == _MOST_SHAPES:
                self._shapes.clear()
            shape = self._shapes[key] = self._shape(header)
        return shape

    def refusal(self, header: Header) -> tuple[str, str]:
        """For a frame that cannot be followed: its outcome, and what to tell the user."""
        if self.constellation_of(header) or not self._knows_format(header):
            return "unknown_format", "a frame has a newer format; upgrade gr-mlnc"
        known = ", ".join(f"{each.fingerprint[:4]}…" for each in self._known)
        name = f"{header.constellation_id:0{header.format.id_digits}x}"
        return "unknown_constellation", (
            f"a frame uses the unknown constellation {name}…, and this receiver has {known}; "
            "give it the transmitter's constellation file"
        )

    def _shape(self, header: Header) -> Shape:
        search, name = self._searches[header.version, header.constellation_id], header.fec
        code, constellation, size = self._codes[name], search.constellation, payload.size(header)
        symbols = payload.symbols_for(code.coded_bits(size, constellation), constellation)
        lead, rest = payload.powers(header, constellation, symbols)
        per_point, per_byte = _OPERATIONS.get(name.partition("-")[0], _OPERATIONS["polar"])
        per_block = search.block_operations(per_point)
        operations = symbols / constellation.block_len * per_block + size * per_byte
        return Shape(code, search, TRAINING_SYMBOLS + symbols, rest / lead, 1 / lead, operations)

    def _knows_format(self, header: Header) -> bool:
        return header.kind_name != "unknown" and header.fec in self._codes
