"""What holds for all four forms: rounding, text, what they say of themselves, and their files."""

import ctypes
import json
import sys
from dataclasses import replace
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu

import sanode
from sanode import SANODE, InputError
from sanode.cli import main

ENDINGS = [".py", ".c", ".fmu", ".casadi"]
ODD_NAMES = [
    ('*/ #error "x" /*', "??/", 'end\\"""\nraise SystemExit #'),
    ("<a b='c'>&amp;]]>", "{{ 1/0 }} {% x %} %s%n", "θ (°C) 温度\u202e\t\r\x01"),
    ("state[0]", "time", "der(state[1])"),
    ("é" * 2100, "a\n", "a\\n"),
]


@pytest.mark.parametrize("names", ODD_NAMES, ids=["code", "markup", "ours", "long"])
def test_names_stay_text(cases, change, imported, compiled, unpacked, tmp_path, names):
    case, (column, *inputs) = cases["held"], names
    model = change(
        case.model,
        names=(column,),
        time_name=inputs[1],
        _inputs=replace(case.model._inputs, names=tuple(inputs)),
        report=replace(case.model.report, notes=names),
    )
    module, c, facts = imported(model), compiled(model), unpacked(model)[2]
    assert (*module["OUTPUT_NAMES"], *module["INPUT_NAMES"]) == names
    assert (*facts["output_names"], *facts["input_names"]) == names
    in_c = [*c.constant("output_names", ctypes.c_char_p * 1)]
    in_c += c.constant("input_names", ctypes.c_char_p * 2)
    assert tuple(name.decode() for name in in_c) == names

    path = str(*sanode.export(model, tmp_path / "plant.fmu"))
    assert validate_fmu(path) == [] and fmpy.platform in fmpy.supported_platforms(path)
    *_, first, _, output = fmpy.read_model_description(path).modelVariables
    assert output.name == column
    assert first.name == {"time": "time_", "a\n": "a\\n"}.get(inputs[0], inputs[0])


@pytest.mark.parametrize("ending", ENDINGS)
def test_it_says_what_it_holds(models, unpacked, tmp_path, ending):
    def said(model):
        if ending == ".casadi":
            return "\n".join(unpacked(model)[2]["about"])
        path = sanode.export(model, tmp_path / f"plant{ending}")[-1]
        if ending == ".fmu":
            return fmpy.read_model_description(str(path)).description
        return path.read_text(encoding="utf-8")

    model = models["held"]
    text, level, pump = said(model), model.record.x[:, 0], model.fitted.u[:, 0]
    assert f"sanode {sanode.__version__}" in text and "dead time 0.6" in text
    assert f"'level', from {level.min():.6g} to {level.max():.6g} in training" in text
    assert f"'pump', from {pump.min():.6g} to {pump.max():.6g} in training; held" in text
    assert f"RMSE level {model.report.held_out.whole_run_rmse['level']:.3g}" in text
    assert "no data were held out" in said(models["cycle"])


def test_a_read_out_of_no_units_changes_nothing(cases, change, compiled):
    case = cases["held"]
    zero = SANODE(2, 1, "relu", "autonomous", inputs=2, seed=0)
    zero.W.detach().zero_()
    assert (
        compiled(change(case.model, readout=zero.arrays())).outputs(0, case.x0, case.u[0])
        == case.x0[0]
    )


def test_bad_requests_are_refused_and_write_nothing(models, change, tmp_path, monkeypatch):
    model, broken = models["cycle"], SANODE(2, 2, encoding="autonomous", seed=0)
    broken.W.detach()[0, 0] = np.nan
    monkeypatch.setitem(sys.modules, "casadi", None)
    for subject, name, message in [
        (model, "plant.onnx", r"one of \.py, \.c, \.fmu, \.casadi"),
        (model, "missing/plant.py", "does not exist"),
        (model, 'a"b.c', "cannot include"),
        (model, "plant.casadi", r"pip install 'sanode\[casadi\]'"),
        ("model.safetensors", "plant.py", "sanode.load"),
        (change(model, fields=(broken,)), "plant.c", "not finite"),
    ]:
        with pytest.raises(InputError, match=message):
            sanode.export(subject, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_only_a_header_that_was_exported_is_replaced(models, tmp_path):
    source, header = sanode.export(models["cycle"], tmp_path / "plant.c")
    sanode.export(models["held"], source)
    assert "'pump'" in header.read_text()
    header.write_text("int mine;")
    with pytest.raises(InputError, match="sanode did not write"):
        sanode.export(models["cycle"], source)
    assert header.read_text() == "int mine;" and "pump" in source.read_text()


def test_a_full_disk_leaves_both_c_files_as_they_were(models, tmp_path, monkeypatch):
    before = {file: file.read_bytes() for file in sanode.export(models["cycle"], tmp_path / "a.c")}
    write = Path.write_bytes

    def filling(path, data):
        write(path, data[:100] if path.suffix == ".h" else data)
        if path.suffix == ".h":
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", filling)
    with pytest.raises(InputError, match="No space"):
        sanode.export(models["held"], tmp_path / "a.c")
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_command_writes_what_the_function_does(fitted, tmp_path, monkeypatch, capsys, ending):
    monkeypatch.chdir(tmp_path)
    fitted.save("model.safetensors")
    assert main(["export", "model.safetensors", "-o", f"plant{ending}", "--json"]) == 0
    written = {Path(f): Path(f).read_bytes() for f in json.loads(capsys.readouterr().out)["files"]}
    assert {file: file.read_bytes() for file in sanode.export(fitted, f"plant{ending}")} == written


def test_the_command_never_replaces_its_model(fitted, tmp_path, capsys):
    fitted.save(path := tmp_path / "model.py")
    assert main(["export", str(path), "-o", str(path)]) == 2
    assert "would be lost" in capsys.readouterr().err and sanode.load(path).names == ("level",)
