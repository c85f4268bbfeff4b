"""A JSON object read piece by piece, so that a list of millions of entries takes no memory."""

import codecs
import json
import re
from collections.abc import Iterator
from typing import IO, Any

_SPACE = re.compile(r"[\s\0]*")
_CHUNK_BYTES = 1 << 20
# Two escapes, for one character.
_LONGEST_TOKEN = 16


def entries(stream: IO[bytes], name: str, max_value_bytes: int) -> Iterator[tuple[str, Any]]:
    """Each key of the outer object with its value, or, for a list, with each of its items.

    A comma before the bracket that closes either is forgiven.
    """
    text = _Text(stream, name, max_value_bytes)
    if not text.skip("{"):
        text.value()
        raise TypeError("not an object")
    while not text.skip("}"):
        key = str(text.value())
        text.expect(":")
        if text.skip("["):
            while not text.skip("]"):
                yield key, text.value()
                text.expect(",", before="]")
        else:
            yield key, text.value()
        text.expect(",", before="}")


class _Text:
    def __init__(self, stream: IO[bytes], name: str, max_value_bytes: int) -> None:
        self._stream, self._name, self._limit = stream, name, max_value_bytes
        start = stream.read(4)
        self._decoder = codecs.getincrementaldecoder(json.detect_encoding(start))("replace")
        self._parse = json.JSONDecoder(strict=False).raw_decode
        self._text, self._place, self._lines = self._decoder.decode(start), 0, 1

    def skip(self, mark: str) -> bool:
        found = self._next_character() == mark
        self._place += found
        return found

    def expect(self, mark: str, before: str | None = None) -> None:
        if not self.skip(mark) and self._next_character() != before:
            raise self._invalid(f"Expecting {mark!r}", self._place)

    def value(self) -> Any:
        self._next_character()
        while True:
            try:
                value, end = self._parse(self._text, self._place)
            except json.JSONDecodeError as error:
                # What is only cut off by the chunk's end fails there, or at its open string.
                may_go_on = (
                    len(self._text) - error.pos < _LONGEST_TOKEN or "Unterminated" in error.msg
                )
                if may_go_on and self._read_more():
                    continue
                raise self._invalid(error.msg, error.pos) from None
            except (RecursionError, ValueError):
                raise self._invalid("a value too long or too deep", self._place) from None
            # A number may go on in the next chunk.
            if end < len(self._text) - _LONGEST_TOKEN or not self._read_more():
                self._place = end
                return value

    def _next_character(self) -> str:
        while True:
            space = _SPACE.match(self._text, self._place)
            self._place = space.end() if space else self._place
            if self._place < len(self._text) or not self._read_more():
                return self._text[self._place : self._place + 1]

    def _read_more(self) -> bool:
        """Double what is held, so that parsing a long value again and again takes linear time."""
        held = len(self._text) - self._place
        if held > self._limit:
            raise ValueError(
                f"{self._name} has a value over the limit of {self._limit >> 20} MiB; "
                "is it the right file?"
            )
        if raw := self._stream.read(max(_CHUNK_BYTES, min(held, self._limit - held))):
            self._lines += self._text.count("\n", 0, self._place)
            self._text, self._place = self._text[self._place :] + self._decoder.decode(raw), 0
        return bool(raw)

    def _invalid(self, cause: str, place: int) -> ValueError:
        line = self._lines + self._text.count("\n", 0, place)
        return ValueError(
            f"{self._name} is not valid JSON ({cause} at line {line}); restore or mend it"
        )
