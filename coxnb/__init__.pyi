# The public names. Editors and mypy read this file, and `__init__.py` loads from it on demand.
from . import datasets as datasets
from . import explorers as explorers
from . import plots as plots
from . import reference as reference
from .base.limits import CoxnbWarning as CoxnbWarning
from .estimation.matching import match_moments as match_moments
from .exposure.glm import Exposure as Exposure
from .exposure.glm import compare_formulas as compare_formulas
from .exposure.glm import fit_exposure as fit_exposure
from .filtering.draws import Filtered as Filtered
from .filtering.draws import filter_intensity as filter_intensity
from .model.copula import Clayton as Clayton
from .model.copula import NestedClayton as NestedClayton
from .model.cox import Model as Model
from .model.cox import Moments as Moments
from .model.cox import Simulation as Simulation
from .model.forecast import Forecast as Forecast
from .model.shotnoise import ShotNoise as ShotNoise
from .model.trajectory import Trajectory as Trajectory
from .model.trajectory import merge_trajectories as merge_trajectories
from .reading.delays import Delays as Delays
from .reading.files import read_counts as read_counts
from .reading.portfolio import synthetic_records as synthetic_records
from .reading.records import Records as Records
from .reading.records import read_records as read_records
from .reading.table import as_counts as as_counts
from .results.backtesting import Backtest as Backtest
from .results.backtesting import backtest as backtest
from .results.checks import Check as Check
from .results.checks import check as check
from .results.fit import Fit as Fit
from .results.fit import fit as fit
from .results.fit import load as load
from .results.studies import recovery_study as recovery_study

__version__: str
