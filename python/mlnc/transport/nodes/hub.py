"""The receiver's second half: nodes' messages in, frames out.

The nodes' reports are merged in order of time. A node's time is tied to the others' by the frames
that they have in common. A frame is decoded once every node has got past it, or else `wait` seconds
after its first report came.
"""

import logging
import math
import operator
from collections.abc import Sequence
from typing import Any

from ... import checks
from ...constellation.value import Constellation
from ...link.catalogue import Catalogue
from ...link.frames import Frame
from ..senders import Senders
from . import matching, messages, summing
from .matching import NEAR, SURE_RUN, Track
from .peer import Peer

MAX_NODES = 256
WAIT_SECONDS = 0.5
COUNTERS = ("messages", "messages_malformed", "messages_refused", "frames_hurried")

# A node sends five messages a second at the least.
_SILENT_SECONDS = 2.0
# Past this, frames are decoded with what has come.
_MOST_WAITING_BYTES = 1 << 28
# Decoded frames that a late report is known by: 40 MB.
_REMEMBERED_FRAMES = 1 << 14
# Near its limit a node misreads one header in 5,000. Among more nodes than this, a header that one
# alone has read counts only if its payload is good.
_FEW_NODES = 3
_SNR = messages.SUMS.index("snr")
_time_of = operator.attrgetter("time")


class Hub:
    """It reads no clock: `now` is in seconds, from any origin.

    Args:
        nodes: how many to expect. Until all have come, or for `wait`, nothing is decoded.
        wait: the longest that a frame waits for a node, in seconds.
        control_frames, fading: as for `Receiver`.
    """

    effort = "full"

    def __init__(
        self,
        constellation: Constellation | Sequence[Constellation],
        nodes: int | None = None,
        wait: float = WAIT_SECONDS,
        control_frames: bool = False,
        fading: str = "steady",
    ) -> None:
        self._catalogue = Catalogue(constellation, fading, "auto", None)
        self.expected = nodes and checks.integer("nodes", nodes, 1, MAX_NODES)
        self._wait = checks.number("wait", wait, 0, 3600)
        self._senders = Senders(1, control_frames, lambda *_: None)
        self.counters = self._senders.counters
        self.counters |= dict.fromkeys(COUNTERS, 0)
        self.combining = "noncoherent"
        self._peers: dict[tuple[str, int], Peer] = {}
        self._decoded, self._decoded_group = Track(), object()
        self._time, self._now, self._began = 0.0, 0.0, math.inf
        self._frames = 0

    @property
    def nodes(self) -> list[dict[str, Any]]:
        """Each node's state and counts, by name."""
        peers = sorted(self._peers.values(), key=lambda each: each.name)
        has_others = sum(each.counts["frames"] > 0 for each in peers) > 1
        return [each.summary(self._frames, self._is_missing(each), has_others) for each in peers]

    @property
    def senders(self) -> dict[int | None, dict[str, Any]]:
        return {name: each.summary() for name, each in self._senders.by_name.items()}

    @property
    def is_live(self) -> bool:
        return any(each.is_live for each in self._peers.values())

    @property
    def is_over(self) -> bool:
        """A node has said that it ends, and no other is running."""
        peers = self._peers.values()
        return any(p.has_ended for p in peers) and self._has_all() and not self._running()

    def add(self, data: bytes, now: float) -> None:
        self._now = now
        self.counters["messages"] += 1
        try:
            message = messages.unpacked(data)
        except ValueError as error:
            return self._ignore("messages_malformed", str(error))
        if not (peer := self._peers.get(key := (message.name, message.run))):
            if len(self._peers) >= MAX_NODES and not self._make_room():
                return self._ignore("messages_refused", f"there are {MAX_NODES} nodes already")
            peer = self._peers[key] = Peer(message)
            self._began = min(self._began, now)
        if message.serial < peer.serial or message.antennas != peer.antennas:
            return self._ignore("messages_malformed", "it does not follow its node's last")
        if message.reports and not peer.counts["frames"]:
            peer.offset = self._time - message.reports[0].place
        if message.reports and len(message.reports[0].symbols):
            self.combining = "auto"
        peer.add(message, len(data), now)

    def frames(self, now: float) -> list[Frame]:
        """Those that are complete, or have waited long enough."""
        self._now, running = now, self._running()
        while self._step(running, now):
            pass
        self._senders.release(self._time)
        self._merge_returned()
        return self._senders.take()

    def finish(self) -> list[Frame]:
        while self._step([], math.inf):
            pass
        self._senders.release(math.inf)
        return self._senders.take()

    def _is_missing(self, peer: Peer) -> bool:
        return not peer.has_ended and self._now - peer.heard_at > _SILENT_SECONDS + self._wait

    def _running(self) -> list[Peer]:
        return [p for p in self._peers.values() if not (p.has_ended or self._is_missing(p))]

    def _has_all(self) -> bool:
        is_whole = len(self._peers) >= (self.expected or math.inf)
        return is_whole or self._now >= self._began + self._wait

    def _step(self, running: list[Peer], now: float) -> bool:
        """Deal with the earliest report, if that can be done now."""
        holding = [each for each in self._peers.values() if each.arrivals]
        if not holding:
            return False
        lead = min(holding, key=_time_of)
        header, time, group = lead.track.reports[0].header, lead.time, lead.group
        company = [each for each in holding if each.group is group and each.has(header, time)]
        is_everyone = len(company) == len(self._peers)
        is_whole = self._has_all() and all(
            each.group is group and (each.arrivals or each.progress + each.offset > time + NEAR)
            for each in (() if is_everyone else running)
        )
        is_hurried = is_overdue = False
        if not (is_whole and is_everyone):
            is_hurried = sum(each.waiting_bytes for each in holding) > _MOST_WAITING_BYTES
            is_overdue = (
                is_hurried or now >= min(each.arrivals[0][0] for each in holding) + self._wait
            )
        if not is_everyone and self._has_tied(company, holding, is_overdue or not running):
            return True
        if group is self._decoded_group and self._was_decoded(header, time):
            for each in company:
                each.pop(time)
                each.counts["frames_late"] += 1
                each.is_late = True
        elif is_whole or is_overdue:
            self.counters["frames_hurried"] += is_hurried and not is_whole
            self._decode(company, time)
        else:
            return False
        return True

    def _was_decoded(self, header: int, time: float) -> bool:
        reports = self._decoded.reports
        if not reports or time > self._time + NEAR:
            return False
        is_forgotten = len(reports) == _REMEMBERED_FRAMES and time < reports[0].place
        return is_forgotten or self._decoded.near(header, time, latest=True) is not None

    def _has_tied(self, company: list[Peer], holding: list[Peer], is_last_chance: bool) -> bool:
        """Look for the company's frame at other times, and if it is there, move them to it.

        Within a group that mends a slip, which is unlikely where most nodes agree.
        """
        lead, is_few = company[0], 2 * len(company) <= len(self._peers)
        is_known = lead.group is self._decoded_group
        if is_known and self._was_decoded(lead.track.reports[0].header, lead.time):
            return False
        others = [p for p in holding if p.group is not lead.group or (is_few and p not in company)]
        tracks = [(each.track, each.group, each.offset) for each in others]
        if not is_known or (len(company) == 1 and is_few):
            tracks.append((self._decoded, self._decoded_group, 0.0))
        for track, group, offset in tracks:
            is_stranger, is_past = group is not lead.group, track is self._decoded
            least = 1 if is_stranger and is_last_chance and not lead.has_company else SURE_RUN
            found = matching.counterpart(lead.track, track, self._catalogue, least, is_past)
            if found and is_stranger:
                self._merge(lead, found.place + offset, group)
                lead.has_company |= is_past
                return True
            if found and self._is_slip(lead, found.place + offset, is_past):
                shift = found.place + offset - lead.time
                for each in company:
                    each.offset += shift
                return True
        # One that started later, or missed this frame, may have its own first frame further on.
        for other in (each for each in others if each.group is not lead.group):
            for own in company[:3]:
                if found := matching.counterpart(other.track, own.track, self._catalogue, SURE_RUN):
                    self._merge(other, found.place + own.offset, lead.group)
                    return True
        return False

    def _merge(self, peer: Peer, time: float, group: object) -> None:
        """Move its whole group into another, in which its first report is at this time."""
        shift, old = time - peer.time, peer.group
        if old is self._decoded_group:
            # The frames that have been decoded hold the time.
            shift, old, group = -shift, group, old
        for each in self._peers.values():
            if each.group is old:
                each.offset, each.group = each.offset + shift, group

    def _is_slip(self, lead: Peer, time: float, is_past: bool) -> bool:
        """A frame that was sent again is no slip: the node then has it at both times."""
        if is_past:
            return time > lead.matched_at + lead.offset + NEAR
        again = lead.track.near(lead.track.reports[0].header, time - lead.offset)
        return time > lead.time + NEAR and again is None

    def _decode(self, company: list[Peer], time: float) -> None:
        reports, group = [each.pop(time) for each in company], company[0].group
        frame = summing.frame_of(reports, time, self._catalogue)
        snrs = [each.numbers.item(_SNR) for each in reports]
        for peer, snr in zip(company, snrs, strict=True):
            peer.counts["frames_used"] += 1
            peer.counts["snr"] += snr
            peer.is_late, peer.has_company = False, peer.has_company or len(company) > 1
        is_known = group is self._decoded_group
        if len(company) == 1 and frame.outcome != "ok" and self._running_in(group) > _FEW_NODES:
            self.counters["frames_detected"] += 1
            return
        self._frames, self._time = self._frames + 1, max(self._time, time)
        if is_known or len(company) >= self._running_in(self._decoded_group):
            self._decoded_group = group
            self._decoded.reports.append(matching.sketch(reports[snrs.index(max(snrs))], time))
            if len(self._decoded.reports) > _REMEMBERED_FRAMES:
                self._decoded.pop()
        self._senders.add(frame, 0, True)

    def _running_in(self, group: object) -> int:
        """Those that have ended count, while they still have reports."""
        peers = (each for each in self._peers.values() if each.group is group)
        return sum(bool(p.arrivals) or not (p.has_ended or self._is_missing(p)) for p in peers)

    def _merge_returned(self) -> None:
        """A node that has started again takes the place of its earlier run."""
        running = {each.name: each for each in self._running()}
        for key, peer in list(self._peers.items()):
            is_gone = not peer.arrivals and (peer.has_ended or self._is_missing(peer))
            if is_gone and (later := running.get(peer.name)):
                later.succeed(self._peers.pop(key))

    def _make_room(self) -> bool:
        running = self._running()
        gone = [key for key, p in self._peers.items() if not (p.arrivals or p in running)]
        return bool(gone and self._peers.pop(gone[0]))

    def _ignore(self, counter: str, cause: str) -> None:
        self.counters[counter] += 1
        if (count := self.counters[counter]).bit_count() == 1:
            text = "gr-mlnc: the hub ignores a message, as %s (%d so far)"
            logging.getLogger("gnuradio.mlnc").warning(text, cause, count)
