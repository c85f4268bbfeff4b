"""Joins two new TUN interfaces, `near` and `far`, with 15 ms of delay and 1% loss each way."""

import collections
import contextlib
import fcntl
import os
import random
import select
import struct
import time

TUNSETIFF, IFF_TUN_NO_PI = 0x400454CA, 0x1001


def interface(name):
    descriptor = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(descriptor, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TUN_NO_PI))
    return descriptor


def relay(ends):
    rng, queue = random.Random(0), collections.deque()
    while True:
        pause = max(queue[0][0] - time.monotonic(), 0) if queue else None
        for end in select.select(ends, [], [], pause)[0]:
            packet = os.read(end, 1 << 16)
            if rng.random() < 0.01:
                print("lost a packet", flush=True)
            else:
                queue.append((time.monotonic() + 0.015, sum(ends) - end, packet))
        while queue and queue[0][0] <= time.monotonic():
            # An interface that is not yet up refuses it.
            with contextlib.suppress(OSError):
                os.write(*queue.popleft()[1:])


if __name__ == "__main__":
    try:
        both = [interface("near"), interface("far")]
    except OSError as error:
        print(f"the link is not to be had: {error}", flush=True)
    else:
        print("the link is up", flush=True)
        relay(both)
