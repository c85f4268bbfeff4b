"""The block that turns a receiver's reports into a transmitter's choice of constellation."""

from collections.abc import Sequence
from typing import Any

import pmt
from gnuradio import gr

from ..constellation.value import Constellation
from ..link.adaptation import Ladder
from .base import Refusals, report_of
from .gateway import KeptAlive
from .packet_rx import REPORTS
from .packet_tx import SELECT
from .radio_tags import as_number


class rate_control(KeptAlive, gr.basic_block):
    """`reports` from packet_rx in; `select` for packet_tx out, while another constellation is best.

    It picks the fastest one whose uncoded symbol error rate is predicted to be 1e-4 or less.

    Args:
        constellations: the transmitter's, in any order.
        antennas: the receiver's.
        margin_db: SNR to keep in hand. For a coded link, about −7.
        hysteresis_db: SNR to have beyond that before climbing.
        required_snr_db: one figure a constellation, in place of the predictions.
    """

    def __init__(
        self,
        constellations: Sequence[Constellation],
        antennas: int,
        margin_db: float = 1.0,
        hysteresis_db: float = 1.0,
        required_snr_db: Sequence[float] | None = None,
    ) -> None:
        self._ladder = Ladder(constellations, antennas, margin_db, hysteresis_db, required_snr_db)
        gr.basic_block.__init__(self, "mlnc_rate_control", [], [])
        self._refusals = Refusals("rate_control", "reports_refused")
        self.message_port_register_in(REPORTS)
        self.message_port_register_out(SELECT)
        self.set_msg_handler(REPORTS, self._consider)

    def set_margin_db(self, margin_db: float) -> None:
        self._ladder.set_margin_db(margin_db)

    def _consider(self, message: Any) -> None:
        report = report_of(message)
        snr_db = as_number(report.get("snr_db", pmt.PMT_NIL))
        if snr_db is None:
            self._refusals.add("reports_refused", "ignored a message with no snr_db")
            return
        fingerprint = self._ladder.choose(snr_db).fingerprint
        # Saying it until the frames show it makes good a message that was lost on the way.
        if str(report.get("constellation")) != fingerprint:
            self.message_port_pub(
                SELECT, pmt.cons(pmt.intern("constellation"), pmt.intern(fingerprint))
            )
