from .baseline import fit_monolithic as fit_monolithic
from .catalogue import EXPERIMENTS as EXPERIMENTS
from .report import Reproduction as Reproduction
from .reproduction import reproduce as reproduce
from .sweeps.sweep import Sweep as Sweep
from .sweeps.sweep import sweep as sweep
