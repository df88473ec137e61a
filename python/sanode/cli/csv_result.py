"""The result of a command that writes trajectories."""

from collections.abc import Sequence
from typing import Any

from sanode.cli.terminal import Result, Terminal


def written(
    terminal: Terminal,
    output: str,
    t: Any,
    runs: Sequence[Any],
    names: Sequence[str],
    time_name: str,
    solver: str,
    origin: object = None,
) -> Result:
    """Write them as CSV, or put them in the JSON document if that has standard output."""
    from sanode.tables.writing import write_table

    rows = len(t) * len(runs)
    document = {
        "status": "measured",
        "solver": solver,
        "output": None if output == "-" else output,
        "time_name": time_name,
        "time_origin": None if origin is None else str(origin),
        "names": names,
        "runs": len(runs),
        "rows": rows,
        "start": float(t[0]),
        "until": float(t[-1]),
    }
    if output == "-" and terminal.as_json:
        return Result(document=document | {"t": t.tolist(), "x": [x.tolist() for x in runs]})
    write_table(output, t, list(runs), names, time_name)
    since = "" if origin is None else f", counted from {origin}"
    what = f"{rows} rows, {time_name} from {t[0]:.12g} to {t[-1]:.12g}{since}, measured by {solver}"
    if output == "-":
        return Result(aside=f"Wrote {what}." if terminal.progress else "")
    return Result(f"Wrote {output}: {what}.", document)
