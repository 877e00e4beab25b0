from .load import load_result as load_result
from .types import CheckResult as CheckResult
from .types import DesignResult as DesignResult
from .types import FitResult as FitResult
from .types import Simulation as Simulation
from .types import VerifyResult as VerifyResult
from .types import require_figure_format as require_figure_format
