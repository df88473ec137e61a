"""Sweep seeds and widths on a Dask cluster, and keep every model. Run it again to resume.

    pip install 'sanode[dask]'
    dask scheduler --host 127.0.0.1 --dashboard-address 127.0.0.1:8787 &
    dask worker tcp://127.0.0.1:8786 --host 127.0.0.1 --nworkers 2 --nthreads 1 &
    python sweep_on_dask.py tcp://127.0.0.1:8786

Without an address, the same sweep runs in local processes.
"""

import sys

import numpy as np

import sanode


def fit(data: sanode.Trajectories, width: int, seed: int) -> dict[str, object]:
    """One job. A worker needs sanode installed, but neither this file nor the folder."""
    model = sanode.fit_floquet(data, seed=seed, width=width)
    distance = sanode.analysis.hausdorff_distance(model, sanode.systems.van_der_pol())
    return {"model": model, "distance": distance}


if __name__ == "__main__":
    system = sanode.systems.van_der_pol()
    data = sanode.simulate(system, [[1.5, 0], [2.5, 0]], np.arange(150) / 10, backend="scipy")
    settings = [{"data": data, "width": w, "seed": seed} for w in (8, 16) for seed in (0, 1)]
    scheduler = sys.argv[1] if len(sys.argv) > 1 else None

    sweep = sanode.paper.sweep(fit, settings, "sweep-results", scheduler=scheduler, progress=True)
    print(sweep)
    for job, result in zip(sweep.settings, sweep.results, strict=True):
        if result is not None:
            print(
                f"width {job['width']:2}, seed {job['seed']}: "
                f"multiplier {result['model'].report.spectral_radius:.5f}, "
                f"{result['distance']:.1e} from the true cycle"
            )
