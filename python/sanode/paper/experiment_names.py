"""The names of the experiments. Each is the module of that name in `experiments`."""

from types import MappingProxyType

EXPERIMENTS = MappingProxyType(
    {
        "duffing": "The composite and the monolithic baseline on the forced Duffing equation.",
        "pendulum": "Error growth, data-IC against predicted-IC, and three sweeps.",
        "ablation": "The time encoding against the Floquet loss.",
        "autonomous": "Autonomous fields, started cold and from a periodic model.",
        "launch-phase": "A periodic model launched half a period late, and the obstruction.",
        "oscillation": "The periodic models' oscillation in time, with and without a penalty.",
        "comparison": "The two strategies side by side on van der Pol.",
        "grid": "The others again, varying the settings that the paper leaves out.",
    }
)
OF_THE_PAPER = tuple(name for name in EXPERIMENTS if name != "grid")
