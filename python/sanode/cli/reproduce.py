"""`sanode reproduce`."""

from typing import Annotated

import typer

import sanode
from sanode.cli.arguments import options
from sanode.cli.arguments.options import argument, option
from sanode.cli.terminal import Result, Status
from sanode.text import summary


def reproduce(
    context: typer.Context,
    name: Annotated[
        str | None, argument("NAME", "An experiment, or all. Without one, they are listed.")
    ] = None,
    output: Annotated[
        str, options.output("DIR", "The folder for results. By default sanode-results.")
    ] = "sanode-results",
    quick: Annotated[bool, typer.Option("--quick", help="A small version, as a check.")] = False,
    workers: Annotated[int | None, option("N", "Local processes to use.", "--workers")] = None,
    scheduler: Annotated[
        str | None, option("ADDRESS", "Run on this Dask cluster instead.", "--scheduler")
    ] = None,
) -> Result:
    """Rerun the paper's experiments.

    Finished jobs are kept in the folder, so the same command resumes a run that was stopped.
    """
    if name is None:
        experiments = dict(sanode.paper.EXPERIMENTS)
        listing = summary("Experiments", [*experiments.items(), ("all", "All but the grid.")])
        return Result(listing, {"experiments": experiments})
    result = sanode.paper.reproduce(
        name,
        output,
        quick=quick,
        scheduler=scheduler,
        workers=workers,
        progress=context.obj.progress,
    )
    status = Status.DONE if result.success else Status.MISSED
    return Result(f"{result}\n\nThe results are in {output}.", result.to_dict(), status)
