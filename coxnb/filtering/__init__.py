"""The RJMCMC filter: the five moves, a chain of them, and draws of the intensity."""

from .draws import Filtered, filter_intensity

__all__ = ["Filtered", "filter_intensity"]
