"""Messages that we serialise, against those from PMT's own constructors."""

import pmt
import pytest
from gnuradio.mlnc.blocks import pmt_bytes


@pytest.mark.parametrize(("size", "antennas"), [(1, 1), (256, 4), (100_000, 256)])
def test_a_pdu_is_the_one_that_pmt_builds(size, antennas, rng):
    data, snrs = rng.bytes(size), rng.normal(0, 30, antennas).astype("f4").tolist()
    fields = {
        "sequence": (pmt_bytes.integer(65_535), pmt.from_long(65_535)),
        "offset": (pmt_bytes.double(-0.1), pmt.from_double(-0.1)),
        "snrs": (pmt_bytes.floats(snrs), pmt.init_f32vector(antennas, snrs)),
        "fec": (pmt_bytes.symbol("polar-1/2"), pmt.intern("polar-1/2")),
    }
    metadata = pmt.make_dict()
    for name, (_, value) in reversed(fields.items()):
        metadata = pmt.dict_add(metadata, pmt.intern(name), value)
    ours = {name: value for name, (value, _) in fields.items()}
    packet = pmt.deserialize_str(pmt_bytes.pdu(ours, data))
    assert pmt.is_pdu(packet)
    assert pmt.equal(packet, pmt.cons(metadata, pmt.init_u8vector(size, list(data))))
    report = pmt.deserialize_str(pmt_bytes.dictionary(ours))
    assert pmt.is_dict(report)
    assert pmt.serialize_str(report) == pmt.serialize_str(metadata)
