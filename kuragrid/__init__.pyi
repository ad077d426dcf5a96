from . import dynamics as dynamics
from . import generate as generate
from . import io as io
from . import plot as plot
from .analysis.critical_coupling import critical_coupling as critical_coupling
from .analysis.simulate import Trajectory as Trajectory
from .analysis.simulate import simulate as simulate
from .analysis.steady_state import SteadyState as SteadyState
from .analysis.steady_state import steady_state as steady_state
from .analysis.synchrony import Synchrony as Synchrony
from .analysis.synchrony import score_swaps as score_swaps
from .analysis.synchrony import synchrony as synchrony
from .engine.numerics import Status as Status
from .errors import KuragridWarning as KuragridWarning
from .grid import Grid as Grid
from .io import read as read
from .io import write as write
from .search.hill_climb import HillClimb as HillClimb
from .search.optimize import optimize as optimize
from .search.result import Optimization as Optimization

__version__: str
