"""The packet link: frame format, transmitter and receiver, with no scheduler."""
