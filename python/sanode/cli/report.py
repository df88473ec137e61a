"""`sanode report`."""

import sanode
from sanode.cli.arguments import options
from sanode.cli.terminal import Result


def report(model_file: options.ModelFile) -> Result:
    """Print all that a model's fit measured and chose, and its equations if they are short."""
    model = sanode.load(model_file)
    law = model.equations()
    # A fit of the user's equations reports them as they were written.
    shown = model._short_law() and not hasattr(model.report, "equations")
    text = f"{model.report}\n{law}" if shown else str(model.report)
    facts = {"strategy": model.strategy, "report": model.report.to_dict()}
    return Result(text, facts | {"equations": dict(law), "outputs": law.outputs, "key": law.key})
