"""Sending messages to a block, and hearing its own."""

import time

import pmt
from gnuradio import blocks


def as_pdu(data, metadata=pmt.PMT_NIL):
    return pmt.cons(metadata, pmt.init_u8vector(len(data), list(data)))


def post(block, messages, port="pdus", end=True):
    for message in messages:
        block.to_basic_block()._post(pmt.intern(port), message)
    if end:
        post(block, [pmt.cons(pmt.intern("done"), pmt.from_long(1))], "system", False)


def listen(top, block, port="pdus"):
    """Returns a function that gives the messages so far, as Python values."""
    store = blocks.message_debug()
    top.msg_connect(block, port, store, "store")
    return lambda: [pmt.to_python(store.get_message(n)) for n in range(store.num_messages())]


def data_of(pdus):
    return [bytes(data) for _, data in pdus]


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)
