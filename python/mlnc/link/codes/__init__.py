"""The channel codes. A new one is a file here, a line in CODES and a place in a frame format."""

from .convolutional import Convolutional
from .interface import Code
from .polar import Polar
from .uncoded import Uncoded

CODES: dict[str, Code] = {
    "none": Uncoded(),
    "conv": Convolutional(),
    **{f"polar-{rate}": Polar(rate) for rate in ("1/2", "2/3", "3/4", "5/6", "11/12")},
}
