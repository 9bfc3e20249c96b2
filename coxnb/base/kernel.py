"""Compiled functions, which are kept on disk wherever there is room for them."""

from collections.abc import Callable
from typing import Any

from numba import njit


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return numba's `njit` with these options and a cache.

    In a read-only installation with no writable home, each process compiles afresh.
    """

    def compiled(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:  # numba found no folder to write in
            return njit(**options)(function)

    return compiled
