"""WAV files with I and Q as left and right, as SDR#, SDR++, SDRuno, HDSDR and KiwiSDR write them.

Their chunks are read here because the standard library and SciPy cannot stream floats, 24-bit
samples or RF64, and refuse the sizes that a killed recorder leaves.
"""

import re
import struct
from pathlib import Path
from typing import IO

from .formats import SampleFormat
from .tracks import Run, Track, opener, warn

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# What killed recorders leave, and what those that write into a pipe put.
_UNKNOWN_SIZES = (0, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)
# Other chunks in a row, after which the rest of the file is taken for no chunks at all.
_MOST_CHUNKS = 256
# A KiwiSDR writes 512 samples to a data chunk, so this is 4 days of it.
_MOST_DATA_CHUNKS = 1 << 23
# In the auxi chunk, two times of 16 bytes come before the centre frequency.
_AUXI_FREQUENCY = struct.Struct("<32xI")
_FREQUENCY_IN_NAME = re.compile(r"(\d+(?:\.\d+)?)([kMG]?)Hz")
_PREFIXES = {"": 1, "k": 1e3, "M": 1e6, "G": 1e9}


def is_wav(start: bytes) -> bool:
    return start.startswith((b"RIFF", b"RF64", b"BW64"))


def track_of(path: Path, sample_format: SampleFormat | None) -> Track:
    chunks, samples = _chunks(path)
    layout = chunks.get(b"fmt ", b"")
    if not samples or len(layout) < 16:
        raise ValueError("it is a WAV file with no samples or no format; copy it again")
    code, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", layout)
    code = int.from_bytes(layout[24:26], "little") if code == _EXTENSIBLE else code
    if code not in (_PCM, _FLOAT):
        raise ValueError("it is a compressed WAV file; record the baseband as PCM or floats")
    if channels % 2 or not channels:
        raise ValueError(
            f"it is a WAV file with {channels} audio channel{'s' * (channels != 1)}, and the link "
            "needs I and Q; record the baseband, and not the demodulated audio"
        )
    size = sum(run.size or 0 for run in samples)
    lacking = max(0, samples[-1].offset + (samples[-1].size or 0) - path.stat().st_size)
    if lacking:
        warn(f"{path} is cut off: it holds {size - lacking:,} of its {size:,} bytes")
        samples[-1] = Run(samples[-1].offset, (samples[-1].size or 0) - lacking)
    # Between two data chunks, only the size of the whole file can show a cut.
    elif len(samples) > 1 and (lacking := _bytes_lacking(path)):
        warn(f"{path} is cut off: it lacks its last {lacking:,} bytes")
    kind = "f" if code == _FLOAT else "u" if bits == 8 else "i"
    return Track(
        str(path),
        opener(path),
        sample_format or SampleFormat(f"c{kind}{bits}"),
        channels // 2,
        samples,
        rate or None,
        _frequency(chunks.get(b"auxi", b""), path.name),
        files=[path],
        is_cut=bool(lacking),
    )


def _bytes_lacking(path: Path) -> int:
    with path.open("rb") as stream:
        stated = int.from_bytes(stream.read(8)[4:], "little")
    return 0 if stated in _UNKNOWN_SIZES else max(0, stated + 8 - path.stat().st_size)


def _chunks(path: Path) -> tuple[dict[bytes, bytes], list[Run]]:
    """The start of each chunk but the samples', and where the header says that those lie."""
    chunks: dict[bytes, bytes] = {}
    samples: list[Run] = []
    others, place, end = 0, 12, path.stat().st_size
    with path.open("rb") as stream:
        while place + 8 <= end and others < _MOST_CHUNKS:
            stream.seek(place)
            name, size = struct.unpack("<4sI", stream.read(8))
            place += 8
            if name == b"data":
                if len(samples) == _MOST_DATA_CHUNKS:
                    raise ValueError(
                        f"it has over {len(samples):,} data chunks, the limit; split it"
                    )
                if size == 0xFFFFFFFF and b"ds64" in chunks:
                    size = int.from_bytes(chunks[b"ds64"][8:16], "little")
                # A killed recorder leaves no size or an old one, and past 4 GiB some let it wrap.
                is_unknown = size in _UNKNOWN_SIZES and not 0 < size <= end - place
                if not samples and (is_unknown or _samples_go_on(stream, place + size, end)):
                    size = end - place
                samples.append(Run(place, size))
                others = 0
            elif not name.isascii():
                break
            else:
                others += 1
                if name not in chunks and len(chunks) < _MOST_CHUNKS:
                    chunks[name] = stream.read(min(size, 4096))
            place += size + size % 2
    return chunks, samples


def _samples_go_on(stream: IO[bytes], place: int, end: int) -> bool:
    """Whether what lies from this place on is no chunk."""
    if end - place < 8:
        return False
    stream.seek(place)
    name, size = struct.unpack("<4sI", stream.read(8))
    is_chunk = re.fullmatch(rb"[\w ]{4}", name) and size <= end - place
    return not is_chunk or (end - place >= 1 << 32 and name not in (b"data", b"kiwi"))


def _frequency(auxi: bytes, name: str) -> float | None:
    """The name comes first, as the chunk's 32 bits end at 4.29 GHz."""
    if match := _FREQUENCY_IN_NAME.search(name):
        return float(match[1]) * _PREFIXES[match[2]]
    if match := re.search(r'RadioCenterFreq="(\d+)', auxi.replace(b"\0", b"").decode("latin-1")):
        return float(match[1])
    if len(auxi) >= _AUXI_FREQUENCY.size and b"<" not in auxi[:4:2]:
        return float(_AUXI_FREQUENCY.unpack_from(auxi)[0]) or None
    return None
