"""From a file or a frame to the tidy table of daily counts, and to reporting delays."""

from .files import read_counts

__all__ = ["read_counts"]
