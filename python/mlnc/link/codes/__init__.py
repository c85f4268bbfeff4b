"""The channel codes. A new one is a file here, a line in CODES and a place in a frame format."""

from .convolutional import Convolutional
from .interface import Code
from .uncoded import Uncoded

CODES: dict[str, Code] = {
    "none": Uncoded(),
    "conv": Convolutional(),
}
