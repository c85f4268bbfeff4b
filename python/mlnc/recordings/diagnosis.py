"""Saying what a spectrum holds, when no frame is found in it."""

from ..wording import shown
from .survey import Band

# Welch's estimate of a band's width is good to about this share.
_SAME_WIDTH = 0.12
# A share of the symbol rate within which the receiver finds any carrier.
_SAME_CENTRE = 0.1


def described(
    bands: list[Band], sps: float, rate: float | None, offset: float, argument: str
) -> str:
    """What is there, and the argument to change.

    Args:
        offset: where the signal was looked for, in symbol rates.
        argument: "offset" for a recording, or "freq" for a radio.
    """

    def hertz(cycles: float, unit: str = "Hz") -> str:
        return shown(cycles * rate, unit, 3) if rate else f"{cycles:.3g} of the sample rate"

    if not bands:
        return "nothing but noise"
    band = next((each for each in bands if abs(each.width * sps - 1) < _SAME_WIDTH), bands[0])
    facts, fixes = [], []
    if abs(band.width * sps - 1) >= _SAME_WIDTH:
        facts.append(f"{hertz(band.width)} wide, not {hertz(1 / sps)}")
        fix = (
            f"`symbol_rate` {_typed(band.width * rate)}" if rate else f"`sps` {1 / band.width:.3g}"
        )
        fixes.append(f"about {fix}")
    if abs(band.centre * sps - offset) > _SAME_CENTRE * band.width * sps:
        facts.append(
            f"{hertz(abs(band.centre))} {'above' if band.centre > 0 else 'below'} the centre"
        )
        if argument == "freq":
            fixes.append(f"a `freq` that much {'higher' if band.centre > 0 else 'lower'}")
        elif rate:
            fixes.append(f"`offset` {_typed(band.centre * rate)}")
        else:
            fixes.append("`rate`, and `offset` in hertz")
    if not facts:
        return f"a signal of the right width, {band.snr_db:.0f} dB above the noise"
    return f"a signal {', and '.join(facts)}; if it is yours, give {' and '.join(fixes)}"


def _typed(value: float) -> str:
    return shown(value, "", 3).replace(" ", "")
