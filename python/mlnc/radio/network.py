"""The ZeroMQ sockets between nodes and a hub, and their CURVE keys."""

import collections
import contextlib
import logging
import re
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator

from ..files import AnyPath
from ..transport.nodes.messages import MAX_BYTES
from ..transport.nodes.node import Node

DEFAULT_ADDRESS = "127.0.0.1:5590"
# Messages in ZeroMQ's queue at each end of a connection, and bytes in a node's own.
_QUEUED_MESSAGES, _QUEUED_BYTES = 16, 1 << 26
# A radio's messages are of no use to a hub after this long.
_STALE_SECONDS = 2.0
_HEARTBEAT_SECONDS, _CLOSING_SECONDS = 0.2, 5.0

_log = logging.getLogger("gnuradio.mlnc")


def make_keys(folder: AnyPath) -> None:
    """Write hub.key, hub.key_secret, node.key and node.key_secret into a new folder."""
    folder = Path(folder)
    if folder.exists():
        raise ValueError(f"{folder} exists; name a new folder, so that no key is replaced")
    folder.mkdir(0o700, parents=True)
    for name in ("hub", "node"):
        zmq.auth.create_certificates(folder, name)


class Uplink:
    """Sends a node's messages. It never blocks, and counts what it drops."""

    def __init__(self, node: Node, hub: str, keys: AnyPath | None, is_live: bool) -> None:
        options: dict[Any, Any] = {zmq.SNDHWM: _QUEUED_MESSAGES, zmq.IMMEDIATE: 1}
        if keys:
            public, secret = _key(keys, "node.key_secret")
            options |= {zmq.CURVE_PUBLICKEY: public, zmq.CURVE_SECRETKEY: secret}
            options[zmq.CURVE_SERVERKEY] = _key(keys, "hub.key")[0]
        self._endpoint, self._options = _endpoint("hub", hub), options
        self._socket: Any = None
        self._node, self._is_live, self._hub = node, is_live, hub
        self._queue: collections.deque[tuple[float, bytes]] = collections.deque()
        self._queued_bytes, self._made_at = 0, -_HEARTBEAT_SECONDS
        self.counters = dict.fromkeys(["messages_sent", "messages_dropped", "bytes_sent"], 0)
        self.open()

    def open(self) -> None:
        """Again, after `close`."""
        if self._socket is None:
            self._context = zmq.Context()
            self._socket = _socket(self._context, zmq.PUSH, self._options)
            try:
                self._socket.connect(self._endpoint)
            except zmq.ZMQError as error:
                self._context.destroy(0)
                raise ValueError(f"cannot reach {self._hub}: {error.strerror}") from None

    @property
    def seconds_behind(self) -> float:
        """For how long its oldest message has waited."""
        return time.monotonic() - self._queue[0][0] if self._queue else 0

    def pump(self) -> None:
        """Call it often."""
        is_due = not self._queue and time.monotonic() > self._made_at + _HEARTBEAT_SECONDS
        self._send(self._node.messages(is_due))

    def close(self) -> None:
        if self._socket is None:
            return
        self._send(self._node.messages(has_ended=True))
        deadline = time.monotonic() + _CLOSING_SECONDS * bool(self.counters["messages_sent"])
        while self._queue and time.monotonic() < deadline:
            self._socket.poll(50, zmq.POLLOUT)
            self._send([])
        self.counters["messages_dropped"] += len(self._queue)
        self._context.destroy(round(1000 * _CLOSING_SECONDS))
        self._queue.clear()
        self._socket, self._queued_bytes = None, 0

    def _send(self, messages: Iterable[bytes]) -> None:
        queue, counters, now = self._queue, self.counters, time.monotonic()
        for message in messages:
            queue.append((now, message))
            self._queued_bytes, self._made_at = self._queued_bytes + len(message), now
        while queue:
            made_at, message = queue[0]
            try:
                self._socket.send(message, zmq.NOBLOCK)
                counters["messages_sent"] += 1
                counters["bytes_sent"] += len(message)
            except zmq.Again:
                is_stale = self._is_live and now > made_at + _STALE_SECONDS
                if not (is_stale or self._queued_bytes > _QUEUED_BYTES):
                    return
                counters["messages_dropped"] += 1
                if counters["messages_dropped"] == 1:
                    _log.warning(
                        "gr-mlnc: no hub at %s takes the messages; still trying", self._hub
                    )
            self._queued_bytes -= len(queue.popleft()[1])


class Downlink:
    """A hub's socket.

    Attributes:
        address: where it listens, with the port that it got.
    """

    def __init__(self, address: str, keys: AnyPath | None) -> None:
        options: dict[Any, Any] = {zmq.RCVHWM: _QUEUED_MESSAGES, zmq.MAXMSGSIZE: MAX_BYTES}
        endpoint = _endpoint("listen", address)
        if keys:
            options |= {zmq.CURVE_SERVER: 1, zmq.CURVE_SECRETKEY: _key(keys, "hub.key_secret")[1]}
            _key(keys, "node.key")
        self._context = zmq.Context()
        self._guard: Any = None
        self._socket = _socket(self._context, zmq.PULL, options)
        if keys:
            self._guard = ThreadAuthenticator(self._context)
            self._guard.start()
            self._guard.configure_curve("*", str(keys))
        elif not re.match(r"tcp://127\.", endpoint):
            _log.warning(
                "Warning: with no `keys`, anyone who can reach %s can feed the hub false packets "
                "or flood it, and anyone on the way can read the nodes' packets.",
                address,
            )
        try:
            self._socket.bind(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise ValueError(f"cannot listen at {address}: {error.strerror}") from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT).removeprefix("tcp://")

    def messages(self, seconds: float) -> Iterator[bytes]:
        """After a pause in which more may gather, what has come: 64 MB or 4,096 at the most."""
        if not self._socket.poll(0):
            time.sleep(seconds)
        size = 0
        with contextlib.suppress(zmq.Again):
            while size < _QUEUED_BYTES:
                yield (message := self._socket.recv(zmq.NOBLOCK))
                size += max(len(message), _QUEUED_BYTES >> 12)

    def close(self) -> None:
        if self._guard:
            self._guard.stop()
        self._guard = None
        self._context.destroy(0)


def _socket(context: Any, kind: int, options: dict[Any, Any]) -> Any:
    socket = context.socket(kind)
    # A connection whose cable was pulled is closed, and then made again.
    socket.setsockopt(zmq.LINGER, 0)
    for option, value in (
        options | {zmq.HEARTBEAT_IVL: 2000, zmq.HEARTBEAT_TIMEOUT: 20_000}
    ).items():
        socket.setsockopt(option, value)
    return socket


def _endpoint(name: str, address: str) -> str:
    match = re.fullmatch(r"(?:tcp://)?([\w.*-]+)(?::(\d{1,5}))?", str(address), re.ASCII)
    if not match or int(match[2] or 0) > 65535:
        raise ValueError(f"{name} must be HOST or HOST:PORT, such as {DEFAULT_ADDRESS}")
    host = "127.0.0.1" if match[1] == "localhost" else match[1]
    return f"tcp://{host}:{match[2] or DEFAULT_ADDRESS.partition(':')[2]}"


def _key(folder: AnyPath, name: str) -> tuple[Any, Any]:
    """The public and the secret key in a certificate."""
    public: bytes | None
    try:
        public, secret = zmq.auth.load_certificate(Path(folder, name))
    except (OSError, ValueError):
        public = secret = None
    keys = (public, secret) if name.endswith("secret") else (public,)
    if not all(key and len(key) == 40 for key in keys):
        raise ValueError(f"{folder} has no usable {name}; `mlnc hub --make-keys` writes them")
    return public, secret
