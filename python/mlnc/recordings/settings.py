"""The link's settings in a recording's metadata. docs/recordings.md specifies them."""

import json
from dataclasses import dataclass
from typing import Any

from .. import checks
from ..constellation import storage
from ..constellation.value import Constellation

VERSION = 1
EXTENSION = {"name": "mlnc", "version": f"{VERSION}.0.0", "optional": True}


@dataclass(frozen=True)
class Settings:
    constellations: list[Constellation]
    sps: float
    # The payloads are the known test packets.
    test: bool = False

    def as_fields(self, sample_rate: float | None) -> dict[str, Any]:
        fields = {
            "mlnc:version": VERSION,
            "mlnc:sps": self.sps,
            "mlnc:test": self.test,
            "mlnc:constellations": [json.loads(storage.as_text(c)) for c in self.constellations],
        }
        return fields | ({"mlnc:symbol_rate": sample_rate / self.sps} if sample_rate else {})

    @classmethod
    def from_fields(cls, fields: dict[str, Any], sample_rate: float | None) -> "Settings | None":
        if "mlnc:version" not in fields:
            return None
        if (version := checks.integer("mlnc:version", fields["mlnc:version"], 1, 2**31)) > VERSION:
            raise ValueError(
                f"its link settings have version {version}, newer than this release's {VERSION}; "
                "upgrade gr-mlnc"
            )
        documents = fields["mlnc:constellations"]
        if not isinstance(documents, list) or not all(isinstance(d, dict) for d in documents):
            raise ValueError("mlnc:constellations must be a list of constellations")
        sps = checks.number("mlnc:sps", fields["mlnc:sps"], 1, 1e6)
        if sample_rate and "mlnc:symbol_rate" in fields:
            # This stays right when another tool has resampled the recording.
            sps = sample_rate / checks.number("mlnc:symbol_rate", fields["mlnc:symbol_rate"], 1e-6)
        constellations = [storage.from_document(document) for document in documents]
        return cls(constellations, sps, fields.get("mlnc:test") is True)
