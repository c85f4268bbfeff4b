"""For the programs that Companion generates, whose users should see a cause and no traceback."""

import functools
import sys
from collections.abc import Callable
from typing import Any


def or_exit(block: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a block's class, so that an unusable file or argument ends the program with status 2."""

    @functools.wraps(block, updated=())
    def make(*arguments: Any, **options: Any) -> Any:
        try:
            return block(*arguments, **options)
        except (OSError, ValueError) as error:
            cause = str(error)
            if isinstance(error, OSError) and error.filename:
                cause = f"{error.filename}: {error.strerror}; check the block's file"
            print(f"gr-mlnc: {block.__name__}: {cause}", file=sys.stderr)
            raise SystemExit(2) from None

    return make
