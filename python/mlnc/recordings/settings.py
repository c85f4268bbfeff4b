"""The link's settings in a recording's metadata. docs/recordings.md specifies them."""

import json
from dataclasses import dataclass
from typing import Any

from .. import checks
from ..constellation.value import Constellation, as_text, from_document

VERSION = 1
EXTENSION = {"name": "mlnc", "version": f"{VERSION}.0.0", "optional": True}


@dataclass(frozen=True)
class Settings:
    constellations: list[Constellation]
    sps: float
    # The payloads are the known test packets.
    test: bool = False
    # Of the signal from the recording's centre, in symbol rates.
    offset: float = 0.0
    # The measurement plan that was sent, as its file has it.
    plan: dict[str, Any] | None = None
    # The signal stayed on its frequency when the radio was retuned, and not at its offset.
    is_frequency_fixed: bool = False

    def as_fields(self, sample_rate: float | None) -> dict[str, Any]:
        fields = {
            "mlnc:version": VERSION,
            "mlnc:sps": self.sps,
            "mlnc:test": self.test,
            "mlnc:constellations": [json.loads(as_text(c)) for c in self.constellations],
        }
        fields |= {"mlnc:offset": self.offset} if self.offset else {}
        fields |= {"mlnc:plan": self.plan} if self.plan else {}
        fields |= {"mlnc:fixed_frequency": True} if self.is_frequency_fixed else {}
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
        constellations = [from_document(document) for document in documents]
        offset = checks.number("mlnc:offset", fields.get("mlnc:offset", 0))
        if not isinstance(plan := fields.get("mlnc:plan"), dict | None):
            raise ValueError("mlnc:plan must be an object")
        test, is_fixed = (
            str(fields.get(f"mlnc:{name}")).lower() in ("true", "1")
            for name in ("test", "fixed_frequency")
        )
        return cls(constellations, sps, test, offset, plan, is_fixed)
