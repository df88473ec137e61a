"""The scoreboard's rows, their tables and their summary."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

# In a geometric mean no ratio counts for more than this or less than its inverse, so that one
# crash or one exact fit cannot decide it.
WORST_RATIO = 100.0
# A good model has at most this share of the training mean's error.
GOOD = 0.5


@dataclass(frozen=True)
class Row:
    name: str
    group: str
    seed: int
    verdict: str
    """The fit's own "success", "warning" or "failure".

    Or else "refusal", "crash", "hang", "not available" or "peer".
    """
    measure: str = ""
    higher_is_better: bool = False
    threshold: float | None = None
    limits: dict[str, float] = field(default_factory=dict)
    value: float = math.nan
    references: dict[str, float] = field(default_factory=dict)
    mean: float = math.nan
    over_mean: float = math.nan
    figures: dict[str, float] = field(default_factory=dict)
    tallies: dict[str, list[bool]] = field(default_factory=dict)
    wall: float = math.nan
    cpu: float = math.nan
    form: str = ""
    warned: bool = False
    """Whether sanode warned while it made the test's forecasts."""
    note: str = ""

    @property
    def broke(self) -> bool:
        return self.verdict in ("refusal", "crash", "hang")

    @property
    def misleads(self) -> bool:
        return self.over_mean > 1 and self.verdict in ("success", "warning")

    @property
    def good(self) -> bool:
        return self.over_mean <= GOOD and self.verdict != "peer"

    @property
    def outcome(self) -> float:
        """The value, or the worst that there is if the fit gave none."""
        worst = 0.0 if self.higher_is_better else math.inf
        return worst if math.isnan(self.value) else self.value

    def over(self, reference: float) -> float:
        """Below 1 is better than the reference, whichever way the measure runs."""
        top, bottom = (
            (reference, self.outcome) if self.higher_is_better else (self.outcome, reference)
        )
        return 1.0 if top == bottom else top / bottom if bottom else math.inf

    @property
    def reference(self) -> tuple[str, float]:
        return next(iter(self.references.items()), ("threshold", self.threshold or math.nan))

    @property
    def ratio(self) -> float:
        return math.inf if self.broke else self.over(self.reference[1])

    @property
    def reached(self) -> bool:
        return self.threshold is not None and self.over(self.threshold) <= 1


def geometric_mean(ratios: Iterable[float]) -> float:
    logs = np.log(np.clip([r for r in ratios if not math.isnan(r)], 1 / WORST_RATIO, WORST_RATIO))
    return float(np.exp(logs.mean())) if logs.size else math.nan


def _median(values: Iterable[float]) -> float:
    numbers = [value for value in values if not math.isnan(value)]
    return float(np.median(numbers)) if numbers else math.nan


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{float(f'{value:.3g}'):g}"


def _with_range(values: Sequence[float]) -> str:
    low, high = _number(min(values)), _number(max(values))
    return _number(_median(values)) + f" ({low} to {high})" * (low != high)


def _grouped(rows: Iterable[Row], key: Callable[[Row], object]) -> list[list[Row]]:
    groups: dict[object, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return list(groups.values())


def _by_case(rows: Iterable[Row]) -> list[list[Row]]:
    return _grouped(rows, lambda row: row.name)


def _typical_ratio(rows: Sequence[Row], ratio: Callable[[Row], float]) -> float:
    """The geometric mean, over the cases, of each one's median over the seeds."""
    return geometric_mean(_median(map(ratio, seeds)) for seeds in _by_case(rows))


def _against(others: Sequence[Row]) -> Callable[[Row], float]:
    outcomes = {(o.name, o.seed): o.outcome for o in others if o.verdict != "not available"}
    return lambda row: (
        row.over(outcomes[row.name, row.seed]) if (row.name, row.seed) in outcomes else math.nan
    )


def progress(row: Row) -> str:
    figures = f"{_number(row.value)}, ratio {_number(row.ratio)}, {_number(row.cpu)} CPU s"
    said = row.note.partition("\n")[0] if math.isnan(row.value) else f"{figures}; {row.form}"
    return f"{row.name}, seed {row.seed}: {row.verdict}: {said}"


def _case_cells(seeds: Sequence[Row], others: Sequence[Row]) -> dict[str, str]:
    verdicts = Counter(row.verdict for row in seeds)
    cells = {"Case": seeds[0].name, "Measure": seeds[0].measure}
    if ran := [row for row in seeds if row.verdict != "not available"]:
        label = max((row.reference[0] for row in ran), key=lambda label: label != "threshold")
        reference = _median(row.reference[1] for row in ran if row.reference[0] == label)
        cells |= {
            "Result": _with_range([row.outcome for row in ran]),
            "Reference": f"{label} {_number(reference)}" * (not math.isnan(reference)),
            "Ratio": _number(_median(row.ratio for row in ran)),
            "Other run": _number(_median(map(_against(others), ran))),
            "Mean": _number(_median(row.mean for row in ran)),
            "Wall s": _number(_median(row.wall for row in ran)),
            "CPU s": _number(_median(row.cpu for row in ran)),
        }
    counted = [f"{count} " * (len(verdicts) > 1) + name for name, count in verdicts.items()]
    form = Counter(row.form for row in seeds).most_common(1)[0][0]
    return cells | {"Verdict": ", ".join(counted), "Form": form}


def _details(seeds: Sequence[Row]) -> Iterator[str]:
    for label in dict.fromkeys(label for row in seeds for label in list(row.references)[1:]):
        yield f"{label} {_number(_median(row.references.get(label, math.nan) for row in seeds))}"
    for label in dict.fromkeys(label for row in seeds for label in row.figures):
        values = [row.figures[label] for row in seeds if label in row.figures]
        limit = seeds[0].limits.get(label, math.inf)
        yield f"{label} {_with_range(values)}" + f", OVER {limit:g}" * (max(values) > limit)
    if len(seeds) > 1 and seeds[0].threshold is not None:
        reached = sum(row.reached for row in seeds)
        yield f"{reached} of {len(seeds)} seeds reach {seeds[0].threshold:g}"
    yield from {row.note.partition("\n")[0] for row in seeds if not math.isfinite(row.value)} - {""}


def _group_cells(rows: Sequence[Row], others: Sequence[Row]) -> dict[str, str]:
    remarks = []
    labels = [{*row.references} for row in rows if row.references]
    for label in sorted(set.intersection(*labels) if labels else ()):
        if any(row.references and row.reference[0] != label for row in rows):
            ratio = _typical_ratio(
                rows, lambda r, label=label: math.inf if r.broke else r.over(r.references[label])
            )
            remarks.append(f"ratio to {label} {_number(ratio)}")
    if judged := [row for row in rows if row.threshold is not None]:
        counts = [sum(r.reached for r in seed) for seed in _grouped(judged, lambda row: row.seed)]
        bars = {row.threshold for row in judged}
        bar = f"{bars.pop():g}" if len(bars) == 1 else "their thresholds"
        remarks.append(f"{_with_range(counts)} of {len(_by_case(judged))} reach {bar}")
    for label in dict.fromkeys(label for row in rows for label in row.tallies):
        events = [event for row in rows for event in row.tallies.get(label, [])]
        remarks.append(f"{label}: {sum(events)} of {len(events)}")
    return {
        "Group": rows[0].group,
        "Cases": str(len(_by_case(rows))),
        "Ratio": _number(_typical_ratio(rows, lambda row: row.ratio)),
        "Worst": _number(max(_median(row.ratio for row in seeds) for seeds in _by_case(rows))),
        "Other run": _number(_typical_ratio(rows, _against(others))),
        "Wall s": _number(_median(row.wall for row in rows)),
        "CPU s": _number(_median(row.cpu for row in rows)),
        "Also": "; ".join(remarks),
    }


def _table(lines: Sequence[dict[str, str]], markdown: bool) -> str:
    """Columns that are empty throughout are left out."""
    names = [name for name in max(lines, key=len) if any(line.get(name) for line in lines)]
    cells = [names, *([line.get(name, "") for name in names] for line in lines)]
    if markdown:
        cells.insert(1, ["---"] * len(names))
        return "\n".join(f"| {' | '.join(c.replace('|', '∣') for c in row)} |" for row in cells)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def summary(rows: Sequence[Row]) -> list[str]:
    def named(some: Sequence[Row]) -> str:
        return f": {', '.join(f'{row.name} (seed {row.seed})' for row in some)}" * bool(some)

    own = [row for row in rows if row.verdict not in ("not available", "peer")]
    broke, misleading = [row for row in own if row.broke], [row for row in own if row.misleads]
    silent = sum(row.verdict == "success" and not row.warned for row in misleading)
    good = [row for row in own if row.good]
    rejected = [row for row in good if row.verdict == "failure"]
    missing = sum(row.verdict == "not available" for row in rows)
    wall, cpu = _median(row.wall for row in own), _median(row.cpu for row in own)
    return [
        f"Fits: {len(own)}, with a median of {_number(wall) or 0} s, or {_number(cpu) or 0} s of "
        f"CPU time. Not available: {missing}.",
        f"Refused, crashed or hung: {len(broke)}{named(broke)}.",
        f"Worse than the mean, yet reported as a success: {len(misleading)}, of which {silent} "
        f"gave no warning at all{named(misleading)}.",
        f"Good, yet reported as a failure: {len(rejected)} of {len(good)}, or "
        f"{100 * len(rejected) / max(len(good), 1):.3g} %{named(rejected)}.",
    ]


def report(rows: Sequence[Row], others: Sequence[Row] = (), markdown: bool = False) -> str:
    """The cases, their further figures, the groups and the summary. Seeds give their median."""
    ran = [row for row in rows if row.verdict != "not available"]
    lines = [_case_cells(seeds, others) for seeds in _by_case(rows)]
    details = [(seeds[0].name, "; ".join(_details(seeds))) for seeds in _by_case(rows)]
    groups = [_group_cells(group, others) for group in _grouped(ran, lambda row: row.group)]
    further = [{"Case": name, "Further figures": text} for name, text in details if text]
    tables = [_table(table, markdown) for table in (lines, further, groups) if table]
    return "\n\n".join([*tables, "\n".join("- " * markdown + line for line in summary(rows))])
