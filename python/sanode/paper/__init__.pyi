from .baseline import fit_monolithic as fit_monolithic
from .experiment_names import EXPERIMENTS as EXPERIMENTS
from .reexports import Sweep as Sweep
from .reexports import sweep as sweep
from .report import Reproduction as Reproduction
from .reproduction import reproduce as reproduce
