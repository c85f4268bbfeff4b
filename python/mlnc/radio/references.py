"""A USRP's frequency and time references."""

import time
from typing import Any

from .settings import one_each

_LOCK_SECONDS = 5
_OWN = "", "internal", "none"


def set_references(
    usrp: Any, clock_source: str | None = None, time_source: str | None = None
) -> None:
    """Set those of a gr-uhd source or sink, wait for them to lock, and give its channels one time.

    Args:
        clock_source, time_source: for all its boards; or one for each, with commas between, such
            as "internal,mimo". "" or None leaves the device's own.
    """
    from gnuradio import uhd

    boards = usrp.get_num_mboards()
    clocks = one_each("clock_source", clock_source, boards, "board")
    times = one_each("time_source", time_source, boards, "board")
    # On a MIMO cable, the one board that does not take "mimo" is the master, and runs free.
    masters = [board for board in range(boards) if times[board] != "mimo"]
    is_cabled = len(masters) == boards - 1 == 1 and clocks[1 - masters[0]] == "mimo"
    if boards > 1 and not is_cabled and (not masters or set(clocks + times) & set(_OWN)):
        raise ValueError(
            "several devices must share 10 MHz and PPS; give `clock_source` external "
            "`time_source` external, or for a MIMO cable, internal,mimo and none,mimo"
        )
    for board in range(boards):
        if clocks[board]:
            usrp.set_clock_source(clocks[board], board)
        # An N2xx has no PPS of its own, and calls that "none"; other USRPs lack that name.
        known = usrp.get_time_sources(board) if times[board] in _OWN[1:] else [times[board]]
        if times[board] and times[board] in known:
            usrp.set_time_source(times[board], board)
        if clocks[board] not in _OWN:
            _wait_for_lock(usrp, board, "mimo_locked" if clocks[board] == "mimo" else "ref_locked")
    if is_cabled:
        usrp.set_time_now(uhd.time_spec(0.0), masters[0])
        time.sleep(0.1)
    elif times[0] not in _OWN:
        usrp.set_time_unknown_pps(uhd.time_spec(0.0))
    elif usrp.output_signature().max_streams() > 1:
        try:
            usrp.set_time_unknown_pps(uhd.time_spec(0.0))
        except RuntimeError:
            # It has no PPS, and then its channels share one counter.
            usrp.set_time_now(uhd.time_spec(0.0))


def _wait_for_lock(usrp: Any, board: int, sensor: str) -> None:
    deadline = time.monotonic() + _LOCK_SECONDS
    while sensor in usrp.get_mboard_sensor_names(board):
        if usrp.get_mboard_sensor(sensor, board).to_bool():
            return
        if time.monotonic() > deadline:
            raise ValueError(f"device {board} does not lock to its reference; check the cable")
        time.sleep(0.1)
