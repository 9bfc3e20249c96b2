"""The exposure W: formulas, the GLM, and the slow drift that the GLM leaves."""

from .glm import Exposure, compare_formulas, fit_exposure

__all__ = ["Exposure", "compare_formulas", "fit_exposure"]
