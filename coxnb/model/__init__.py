"""Shot noise and the Clayton Lévy copula: closed forms, simulation and the paper's forecast."""

from .cox import Model, Moments

__all__ = ["Model", "Moments"]
