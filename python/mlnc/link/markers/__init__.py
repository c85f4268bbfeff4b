"""Slots and streams, which stay synchronised from sparse markers. See docs/slots.md."""
