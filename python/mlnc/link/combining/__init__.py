"""The linear steps that may come before the Gram terms. A new one is a file here and a line below.

The paper's own weights, `decoding.weighted`, always go first, under the name "noncoherent".
"""

from ..decoding import Combiner
from .equaliser import EQUALISER
from .subspace import SUBSPACE
from .whitening import WHITENING

MODES = ("auto", "noncoherent")

# In the order in which they are tried.
COMBINERS: dict[str, Combiner] = {
    "whitening": WHITENING,
    "equaliser": EQUALISER,
    "subspace": SUBSPACE,
}
