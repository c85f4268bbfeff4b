"""Codes on plain bits: the protocol for a user's own, and our polar code in that form."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ... import checks, kernels
from ...parts import name_of, returned
from . import polar_nr
from .convolutional import interleaver
from .interface import Check, Evidence, Labelling, as_labels, hard_labels, rounded_up


class BinaryCode(Protocol):
    """A channel code for `simulate`. Its coded bits are interleaved over the labels."""

    def encode(self, bits: np.ndarray) -> np.ndarray:
        """(k,) zeros and ones in; (n,) out, where n depends on k alone."""

    def decode(self, llrs: np.ndarray) -> np.ndarray:
        """(n,) log-likelihood ratios, positive for 1, in; (k,) zeros and ones out."""


class PolarCode:
    """The CRC-aided polar code of 3GPP TS 38.212, decoded with a list of 8: a `BinaryCode`.

    Args:
        information_bits: k. The code adds 11 bits of CRC to them.
        coded_bits: n, up to 8,192. Above 1,024, coded bits are repeated.
    """

    def __init__(self, information_bits: int, coded_bits: int) -> None:
        self.information_bits = checks.integer("information_bits", information_bits, 1, 1013)
        count = self.information_bits + polar_nr.CRC_BITS
        self.coded_bits = checks.integer("coded_bits", coded_bits, count, 8192)
        self._code = polar_nr.interleaved_code(count, self.coded_bits)

    def __str__(self) -> str:
        return f"polar ({self.coded_bits}, {self.information_bits})"

    def encode(self, bits: ArrayLike) -> np.ndarray:
        """(k,) zeros and ones in; (n,) uint8 out."""
        bits = np.asarray(bits)
        if bits.shape != (self.information_bits,) or not np.isin(bits, (0, 1)).all():
            raise ValueError(
                f"bits must be {self.information_bits} zeros and ones, not {bits.shape}"
            )
        bits = bits.astype(np.uint8)
        return polar_nr.encode(np.concatenate([bits, polar_nr.crc(bits)]), self._code).astype(
            np.uint8
        )

    def decode(self, llrs: ArrayLike) -> np.ndarray:
        """(n,) LLRs, positive for 1, in; (k,) uint8 out: the likeliest path whose CRC holds."""
        llrs = np.asarray(llrs, np.float32)
        if llrs.shape != (self.coded_bits,):
            raise ValueError(f"llrs must be {self.coded_bits} numbers, not {llrs.shape}")
        if np.isnan(llrs).any():
            raise ValueError("llrs hold NaN; give 0 for a bit of which nothing is known")
        paths = kernels.select().polar_list_decode(llrs.clip(-1e6, 1e6), self._code)
        return paths[polar_nr.crc(paths).any(axis=1).argmin(), : self.information_bits]


@dataclass(frozen=True)
class BitInterleaved:
    """A `BinaryCode` as the link's `Code`, for payloads of one size."""

    code: BinaryCode
    length: int

    @classmethod
    def of(cls, code: BinaryCode, size: int) -> "BitInterleaved":
        if not all(callable(getattr(code, name, None)) for name in ("encode", "decode")):
            raise ValueError(
                f"fec must be a code's name, or have encode and decode, not {checks.shown(code)}"
            )
        if isinstance(code, type):
            raise ValueError(f"fec must be an object, and not its class: give {code.__name__}()")
        if isinstance(code, PolarCode) and code.information_bits != 8 * size:
            raise ValueError(f"{code} must hold a packet: 8 times its `packet_size` of {size}")
        count = np.size(code.encode(np.zeros(8 * size, np.uint8)))
        return cls(
            code,
            checks.integer(f"the length of {name_of(code)}'s codeword", count, 8 * size, 1 << 24),
        )

    def coded_bits(self, size: int, constellation: Labelling) -> int:
        return rounded_up(self.length, constellation.bits, constellation.rule)

    def encode(self, data: np.ndarray, constellation: Labelling) -> np.ndarray:
        bits = self._checked("encoder", self.code.encode(np.unpackbits(data)), self.length)
        bits = np.pad(bits, (0, self.coded_bits(len(data), constellation) - len(bits)))
        return as_labels(bits[interleaver(len(bits))], constellation)

    def decode(self, blocks: Evidence, size: int, check: Check) -> tuple[np.ndarray, np.ndarray]:
        llrs, order = blocks.llrs(), interleaver(self.coded_bits(size, blocks.constellation))
        in_order = llrs.ravel()[np.argsort(order)[: self.length]]
        bits = self._checked("decoder", self.code.decode(in_order), 8 * size)
        return np.packbits(bits), hard_labels(blocks, llrs)

    def _checked(self, role: str, bits: object, count: int) -> np.ndarray:
        found = returned(f"the {role} of", self.code, bits, {"bits": count}, "biuf")
        if not np.isin(found, (0, 1)).all():
            raise ValueError(f"the {role} of {name_of(self.code)} must return zeros and ones")
        return found.astype(np.uint8)
