"""A model's equations and tables as Markdown, for the terminal and the docs alike."""

from gridsim.model.library import ModelSource, as_model
from gridsim.model.model import Model


def describe_model(model: ModelSource) -> str:
    """The species, equations, parameters and units of a model.

    Parameters
    ----------
    model : str, path, dict or Model
        One of `builtin_models`, a model file, a dict of such a file's keys, or a Model.

    Returns
    -------
    str
        Markdown that also reads well when printed: an equation for each compartment, then tables
        of the flows and of the parameters.

    Examples
    --------
    >>> import gridsim
    >>> text = gridsim.describe_model("sir")
    >>> print(text.splitlines()[0])
    ## sir
    >>> "| parameter |" in text
    True
    """
    model = as_model("model", model)
    lines = [f"## {model.name}", ""]
    if model.about:
        lines += [model.about.strip(), ""]
    species = "; ".join(f"{name} ({', '.join(parts)})" for name, parts in model.species.items())
    area = model.reference_area_km2
    holds_for = f"{area:g} km² of full cover" if area else "one tile of full cover"
    lines += [f"Species: {species}. Parameters hold for {holds_for}.", ""]
    if model.classes:
        kinds = "; ".join(f"{kind} ({', '.join(own)})" for kind, own in model.classes.items())
        lines += [f"Classes: {kinds}. Each flow is made for every class that it names.", ""]
    if model.terms:
        lines += [*(f"    {name} = {text}" for name, text in model.terms.items()), ""]
    is_plain = not model.sums and all(
        each.source in (None, *model.compartments) for each in model.flows.values() if each.rate
    )
    if model.flows and is_plain:  # Otherwise the flows as declared are easier to read.
        lines += [*(f"    {name}' = {_equation(model, name)}" for name in model.compartments), ""]
    flows = [
        [name, flow.source or "", flow.to or "", f"`{_rate(model, name, flow.source)}`"]
        for name, flow in model.flows.items()
    ]
    for row, flow in zip(flows, model.flows.values(), strict=True):
        row[-1] += f", in {flow.stages} stages" * (flow.stages > 1)
    steps = [
        [name, f"{step.at:g}", step.source or "", step.to or "", f"`{step.chance or step.mean}`"]
        for name, step in model.yearly.items()
    ]
    if flows:
        lines += [*_table(["flow", "from", "to", "animals a year"], flows), ""]
    if steps:
        lines += [*_table(["yearly step", "at", "from", "to", "chance, or mean born"], steps), ""]
    lines += _table(
        ["parameter", "default", "units", "meaning"],
        [
            [name, f"{each.default:.10g}", each.units, each.about]
            for name, each in model.parameters.items()
        ],
    )
    for each in model.requires:
        lines += ["", f"It requires `{each.that}`. {' '.join(each.otherwise.split())}"]
    return "\n".join(lines) + "\n"


def _equation(model: Model, compartment: str) -> str:
    text = ""
    for transfer in model.transfers:
        rate = _rate(model, transfer.flow, transfer.source)
        if transfer.to == compartment:
            text += f" + {rate}"
        if transfer.source == compartment:
            text += f" - {_bracketed(rate)}"
    return text.removeprefix(" + ").strip() or "0"


def _rate(model: Model, name: str, source: str | None) -> str:
    flow = model.flows[name]
    if flow.duration is not None:
        return (
            f"{source} / {flow.duration if flow.duration.isidentifier() else f'({flow.duration})'}"
        )
    events = flow.rate or f"{_bracketed(flow.per_capita or '')} * {source}"
    return events if flow.animals == 1 else f"{flow.animals} * {_bracketed(events)}"


def _bracketed(text: str) -> str:
    depth = 0
    for character in text:
        if character == "(":
            depth += 1
        elif character == ")":
            depth -= 1
        elif character in "+-" and depth == 0:
            return f"({text})"
    return text


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    widths = [max(len(row[column]) for row in [header, *rows]) for column in range(len(header))]
    return [
        "| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |"
        for row in [header, ["-" * width for width in widths], *rows]
    ]
