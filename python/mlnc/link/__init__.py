"""The packet link. A frame flows one way through the stages, which `receiver` runs in order:

conditioning → acquisition → synchronisation → decoding, and on failure → recovery, which tries the
steps in `combining`. `formats`, `header`, `payload` and `codes` are shared with `transmitter`.
"""
