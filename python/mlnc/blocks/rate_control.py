"""The block that turns a receiver's reports into a transmitter's choice of constellation."""

import copy
from collections.abc import Sequence
from typing import Any

import pmt
from gnuradio import gr

from ..constellation.value import Constellation
from ..link.formats import UNNAMED
from ..radio.tags import as_number
from ..transport.adaptation import Ladder
from .base import Refusals, report_of
from .frame_ports import REPORTS
from .gateway import KeptAlive
from .packet_tx import SELECT


class rate_control(KeptAlive, gr.basic_block):
    """`reports` from packet_rx in; `select` for packet_tx out, while another rung is best.

    Of a coded ladder, it picks the fastest constellation and code that lose 1% of packets or less.
    Of other constellations, the fastest whose uncoded block error rate is predicted under 1e-4.
    Senders that name themselves each get their own choice, so one block can serve them all.

    Args:
        constellations: the transmitter's, in any order, or its ladder from `preset_ladder`.
        antennas: the receiver's.
        margin_db: SNR to keep in hand. For an uncoded ladder under a fixed code, about −7.
        hysteresis_db: SNR to have beyond that before climbing.
        required_snr_db: one figure a rung, in place of the predictions.
        doppler, phase_noise: the channel's, in symbol rates and in radians per symbol. Long blocks
            then need more SNR, or are left out.
    """

    def __init__(
        self,
        constellations: Constellation | Sequence[Constellation],
        antennas: int,
        margin_db: float = 1.0,
        hysteresis_db: float = 1.0,
        required_snr_db: Sequence[float] | None = None,
        *,
        doppler: float = 0.0,
        phase_noise: float = 0.0,
    ) -> None:
        self._ladder = Ladder(
            constellations,
            antennas,
            margin_db,
            hysteresis_db,
            required_snr_db,
            doppler,
            phase_noise,
        )
        self._ladders: dict[float | None, Ladder] = {}
        gr.basic_block.__init__(self, "mlnc_rate_control", [], [])
        self._refusals = Refusals("rate_control", "reports_refused")
        self.message_port_register_in(REPORTS)
        self.message_port_register_out(SELECT)
        self.set_msg_handler(REPORTS, self._consider)

    def set_margin_db(self, margin_db: float) -> None:
        for ladder in [self._ladder, *self._ladders.values()]:
            ladder.set_margin_db(margin_db)

    def set_hysteresis_db(self, hysteresis_db: float) -> None:
        for ladder in [self._ladder, *self._ladders.values()]:
            ladder.set_hysteresis_db(hysteresis_db)

    def _consider(self, message: Any) -> None:
        report = report_of(message)
        snr_db = as_number(report.get("snr_db", pmt.PMT_NIL))
        if snr_db is None:
            self._refusals.add("reports_refused", "ignored a message with no snr_db")
            return
        sender = as_number(report.get("sender", pmt.PMT_NIL))
        if sender is not None and sender not in range(UNNAMED):
            self._refusals.add("reports_refused", "ignored a sender that is not from 0 to 255")
            return
        if sender not in self._ladders:
            self._ladders[sender] = copy.copy(self._ladder)
        rung = self._ladders[sender].choose_rung(snr_db)
        wanted = {"constellation": rung.constellation.fingerprint}
        wanted |= {"fec": rung.fec} if rung.fec else {}
        # Saying it until the frames show it makes good a message that was lost on the way.
        if any(str(report.get(key)) != value for key, value in wanted.items()):
            whole = wanted if sender is None else {**wanted, "sender": int(sender)}
            self.message_port_pub(SELECT, pmt.to_pmt(whole) if len(whole) > 1 else _as_pair(wanted))


def _as_pair(wanted: dict[str, str]) -> Any:
    return pmt.cons(pmt.intern("constellation"), pmt.intern(wanted["constellation"]))
