"""The physical layer. Samples flow one way through the stages, which `receiver` runs in order:

alignment → conditioning → acquisition → decoding. A frame that fails goes on to recovery, and one
that overlaps another to cancellation. `formats`, `header`, `payload` and `codes` are shared with
`transmitter`. docs/link.md explains the model.
"""
