"""An FMU's modelDescription.xml."""

import re
from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from sanode._version import __version__
from sanode.exports.description import Description, Signal
from sanode.exports.rendering import number, visible

# Of each step in co-simulation, in standard deviations, unless the importing tool sets another.
TOLERANCE = 1e-8
# What XML cannot hold, and the white space that FMI forbids in a name.
_FORBIDDEN = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def model_description(
    model: Description, about: list[str], name: str, guid: str, source: str
) -> bytes:
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=name,
        guid=guid,
        description="\n".join(map(visible, about)),
        generationTool=f"sanode {__version__}",
        variableNamingConvention="flat",
        numberOfEventIndicators="1" if any(model.dead_times) else "0",
    )
    common = {"modelIdentifier": name, "canNotUseMemoryManagementFunctions": "true"}
    stepping = {"canHandleVariableCommunicationStepSize": "true", "canInterpolateInputs": "true"}
    for mode, abilities in (("ModelExchange", common), ("CoSimulation", common | stepping)):
        files = SubElement(SubElement(root, mode, abilities), "SourceFiles")
        SubElement(files, "File", name=source)
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    SubElement(
        root,
        "DefaultExperiment",
        startTime=number(model.start_time),
        stopTime=number(model.stop_time),
        tolerance=number(TOLERANCE),
        stepSize=number(model.sample_step),
    )
    root.extend([_variables(model), _structure(model)])
    indent(root)
    return tostring(root, encoding="UTF-8", xml_declaration=True)


def _variables(model: Description) -> Element:
    """States, slopes, inputs and outputs. fmu.c counts value references in the same order."""
    variables, count = Element("ModelVariables"), len(model.states)
    # Users' names come first, so that ours give way. Tools keep "time" for their own column.
    taken = {"time"}
    outputs = _distinct((output.name for output in model.outputs), taken)
    inputs = _distinct((signal.name for signal in model.inputs), taken)
    states = _distinct((f"state[{i}]" for i in range(count)), taken)
    slopes = _distinct((f"der({state})" for state in states), taken)

    def add(name: str, text: str, real: dict[str, str], **kind: str) -> None:
        known = {"name": name, "valueReference": str(len(variables)), "description": visible(text)}
        SubElement(SubElement(variables, "ScalarVariable", known | kind), "Real", real)

    for i, name in enumerate(states):
        real = {"start": number(model.start_state[i]), "nominal": number(model.spreads[i])}
        add(name, model.states[i], real, initial="exact")
    for i, name in enumerate(slopes):
        add(name, f"the slope of {model.states[i]}", {"derivative": str(i + 1)})
    for i, name in enumerate(inputs):
        late = model.dead_times[i]
        text = _range(model.inputs[i]) + f"; the FMU delays it by {late:.12g}" * bool(late)
        add(name, text, {"start": number(model.start_inputs[i])}, causality="input")
    for name, output in zip(outputs, model.outputs, strict=True):
        add(name, _range(output), {}, causality="output")
    return variables


def _structure(model: Description) -> Element:
    """An output names only the inputs that it needs, which spares a controller algebraic loops."""
    count, inputs = len(model.states), len(model.inputs)
    direct = [*range(1, count + 1), *(2 * count + 1 + i for i in model.direct_inputs)]
    needs = {"dependencies": " ".join(map(str, direct))}
    slopes = [{"index": str(count + 1 + i)} for i in range(count)]
    first = 2 * count + inputs + 1
    outputs = [{"index": str(first + i), **needs} for i in range(len(model.outputs))]
    structure = Element("ModelStructure")
    parts = {"Outputs": outputs, "Derivatives": slopes, "InitialUnknowns": slopes + outputs}
    for part, unknowns in parts.items():
        SubElement(structure, part).extend([Element("Unknown", each) for each in unknowns])
    return structure


def _distinct(names: Iterable[str], taken: set[str]) -> list[str]:
    found = []
    for name in names:
        name = _FORBIDDEN.sub(lambda character: visible(character[0]), name)
        while not name or name in taken:
            name += "_"
        taken.add(name)
        found.append(name)
    return found


def _range(signal: Signal) -> str:
    return f"{signal.name}, from {signal.lower:.6g} to {signal.upper:.6g} in training"
