"""The block that sends a measurement plan."""

from typing import Any

from .. import checks
from ..experiment.plan import MeasurementPlan
from ..experiment.sender import Sender
from ..files import AnyPath
from ..link.transmitter import PEAK
from ..radio import rates
from .burst_source import BurstSource


class plan_tx(BurstSource):
    """A source of a plan's frames, as one continuous stream that ends after the last.

    Args:
        plan: the file that `mlnc plan` made.
        sps: samples per symbol, 1.6 to 256; it need not be whole.
        repeat: passes of the plan; 0 for no end.
        peak: a bound on each sample's magnitude.
        sample_rate: samples per second. With a `radio`, None sets a rate that suits it.
        radio: the gr-uhd or gr-soapy sink. The symbol rate is then `sample_rate/sps`, whatever
            sample rate the device took, and the stream ends only once its airtime has passed.
    """

    def __init__(
        self,
        plan: AnyPath,
        sps: float = 4,
        *,
        repeat: int = 1,
        peak: float = PEAK,
        sample_rate: float | None = None,
        radio: Any = None,
    ) -> None:
        sps, rate = rates.coerced(radio, sps, sample_rate)
        self._sender = Sender(MeasurementPlan.load(plan), sps, peak)
        frames = self._sender.frames(checks.integer("repeat", repeat, 0, 2**32) or None)
        super().__init__("mlnc_plan_tx", frames, rate, radio)

    def power(self) -> float:
        """The power of the markers and the pilots, from which the payloads are backed off."""
        return self._sender.power

    def progress(self) -> float:
        """Passes sent so far."""
        return self.bursts_sent / self._sender.plan.frames
