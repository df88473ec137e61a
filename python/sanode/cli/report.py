"""`sanode report`."""

import sanode
from sanode.cli.arguments import options
from sanode.cli.terminal import Result


def report(model_file: options.ModelFile) -> Result:
    """Print all that a model's fit measured and chose, and its equations if they are short."""
    model = sanode.load(model_file)
    law = model.equations()
    text = f"{model.report}\n{law}" if model._short_law() else str(model.report)
    facts = {"strategy": model.strategy, "report": model.report.to_dict()}
    return Result(text, facts | {"equations": dict(law), "outputs": law.outputs, "key": law.key})
