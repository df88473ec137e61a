from .baseline import fit_monolithic as fit_monolithic
from .catalogue import EXPERIMENTS as EXPERIMENTS
from .reexports import Sweep as Sweep
from .reexports import sweep as sweep
from .report import Reproduction as Reproduction
from .reproduction import reproduce as reproduce
