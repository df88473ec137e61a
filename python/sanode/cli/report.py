"""`sanode report`."""

import sanode
from sanode.cli.arguments import options
from sanode.cli.terminal import Result


def report(model_file: options.ModelFile) -> Result:
    """Print all that a model's fit measured and chose."""
    model = sanode.load(model_file)
    return Result(str(model.report), {"strategy": model.strategy, "report": model.report.to_dict()})
