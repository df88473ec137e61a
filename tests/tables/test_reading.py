import io
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sanode import limits
from sanode.errors import InputError
from sanode.tables.reading import read

T = [0.0, 0.5, 1.0, 1.5]
X = [[1.25, -2.0], [0.5, 3.5], [2.75, -1.0], [1.5, 4.25]]
BODY = "0,1.25,-2\n0.5,0.5,3.5\n1,2.75,-1\n1.5,1.5,4.25\n"
PLAIN = f"t,x,y\n{BODY}"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
SPACED = BODY.replace(",", "   ")


def parse(content, **options):
    return read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def column(cells, separator=";", **options):
    text = "".join(f"{i}{separator}{cell}\n" for i, cell in enumerate(cells))
    return parse(f"t{separator}x\n{text}", **options).x[0][:, 0].tolist()


def times(cells, **options):
    text = "".join(f"{cell};{(-1) ** i}\n" for i, cell in enumerate(cells))
    return parse(f"when;x\n{text}", **options).t[0].tolist()


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


def assert_is_the_sample(data, names=("x", "y")):
    assert (data.t[0].tolist(), data.x[0].tolist(), data.names) == (T, X, names)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",,\r\n\r\n"),
        PLAIN.replace(",", ",\t"),
        GERMAN,
        GERMAN.replace(";", " "),
        f"sep=;\n{GERMAN}",
        f"Trial 4,,\nRate,100\n,,\nt,x,y\ns,V,mV\n{BODY}Mean,1.5,1.2\n4 rows\n",
        f"# made by hand\n# t x y\n{SPACED}",
        f'"t","x","y"\n{BODY}',
        "step,t,x,y\n" + "".join(f"{10 * i},{line}\n" for i, line in enumerate(BODY.split())),
        f"```\n{PLAIN}```\n",
        ",t,x,y\n" + "".join(f"{i},{line}\n" for i, line in enumerate(BODY.split())),
        "t x y\n" + "".join(f'"{i + 1}" {line}\n' for i, line in enumerate(SPACED.splitlines())),
        "x,y,t\n1.25,-2,0\n0.5,3.5,0.5\n2.75,-1,1\n1.5,4.25,1.5",
        "t,x,y\n" + "\n".join(BODY.split()[::-1]),
        PLAIN.replace("1,2.75", "t,x,y\n1,2.75"),
        PLAIN.replace("\n", ",80,ok\n").replace("y,80,ok", "y,medium,remark"),
    ],
)
def test_every_form_gives_the_clean_result(content):
    assert_is_the_sample(parse(content))


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (BODY, ("x1", "x2")),
        (f"0,1,2\n0.0{BODY[1:]}", ("x1", "x2")),
        (f"<t>,<x>,<y>\n{BODY}", ("<x>", "<y>")),
        (f"t,x,x\n{BODY}", ("x", "x_2")),
        (f"time (s) x (m) v (m/s)\n{SPACED}", ("x (m)", "v (m/s)")),
        (f't,"a,\nb",y\n{BODY}', ("a, b", "y")),
        (f"t,Größe,°C\n{BODY}".encode("cp1252"), ("Größe", "°C")),
        (f"Время,Напряжение,Скорость\n{BODY}".encode("cp1251"), ("Напряжение", "Скорость")),
    ],
)
def test_names_are_kept_or_made(content, names):
    assert_is_the_sample(parse(content), names)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (
            ["+1.5", "−2.", ".5", "1.0D+03", "2×10⁻³", "(4)", "5-"],
            [1.5, -2, 0.5, 1e3, 2e-3, -4, -5],
        ),
        (["1.234,5", "1 234,5", "1'234,5", "7"], [1234.5, 1234.5, 1234.5, 7]),
        (["1,234.5", "1,234,567", "12"], [1234.5, 1234567, 12]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["12.5%", "7%"], [0.125, 0.07]),
        (["1.5 mV", "2 mV"], [1.5, 2]),
        (["1", "NA", "#N/A", "", "-", "2"], [1, 2]),
        (["1.5", "-9999", "2"], [1.5, 2]),
    ],
)
def test_usual_spellings_of_numbers(cells, values):
    assert column(cells) == values


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (["2024-02-28", "2024-03-01"], [0, 172800]),
        (["2024-03-31T01:00:00+01:00", "2024-03-31T03:00:00.25+02:00"], [0, 3600.25]),
        (["12/01/2024", "13/01/2024"], [0, 86400]),
        (["01.02.2024 10:00", "02.02.2024 10:01"], [0, 86460]),
        (["1/13/24 11:59 AM", "1/13/24 12:01 PM"], [0, 120]),
        (["8 January 2024", "Jan 9, 2024", "10-Jan-24"], [0, 86400, 172800]),
        (["20240131", "20240201"], [0, 86400]),
        (["23:59:58", "23:59:59,5", "00:00:01"], [86398, 86399.5, 86401]),
        (["00:59.5", "01:00.0"], [59.5, 60]),
        (["00:05.0", "00:10.0"], [5, 10]),
        (["23:00:00", "1.01:00:00"], [82800, 90000]),
        (["1700000000000000001", "1700000000000001002"], [0, 1001]),
    ],
)
def test_dates_and_clock_times_become_seconds(cells, seconds):
    assert times(cells) == seconds


def test_a_date_and_a_clock_column_are_one_time():
    data = parse("2024-01-01 23:00:00 1.5\n2024-01-02 01:00:00 0.5\n2024-01-03 01:00:00 2.5\n")
    assert (data.t[0].tolist(), data.dim) == ([0, 7200, 93600], 1)


def test_what_is_ambiguous_names_the_option_that_settles_it():
    with pytest.raises(InputError, match=r"day_first \(--day-first\)"):
        times(["01/02/2024", "01/03/2024"])
    assert times(["01/02/2024", "01/03/2024"], day_first=False) == [0, 86400]
    for cells in (["1,234", "2,500"], ["998", "1.002"]):
        with pytest.raises(InputError, match=r"line \d.*--decimal"):
            column(cells)
    assert column(["998", "1.002"], decimal=",") == [998, 1002]
    with pytest.raises(InputError, match="--decimal"):
        parse("1,5\n0,25\n3,5\n", dt=1)
    assert parse("1,5\n0,25\n3,5\n", dt=1, decimal=",").x[0].tolist() == [[1.5], [0.25], [3.5]]


@pytest.mark.parametrize("header", ["t,run,x\n", "t,flask,x\n", ""])
@pytest.mark.parametrize("interleaved", [False, True])
def test_runs_are_told_apart_with_their_own_times(header, interleaved):
    rows = [(i / 2, k, (-1) ** i + k) for k, count in ((7, 6), (9, 5)) for i in range(count)]
    rows = sorted(rows) if interleaved else rows
    data = parse(header + "".join(f"{t},{k},{x}\n" for t, k, x in rows))
    assert [x[:, 0].tolist() for x in data.x] == [[8, 6] * 3, [10, 8, 10, 8, 10]]


def test_files_are_runs_matched_by_column_name(tmp_path):
    (tmp_path / "a.csv").write_text(PLAIN)
    (tmp_path / "b.csv").write_text("y,t,x\n5,0,6\n3,2,8\n")
    data = read([tmp_path / "a.csv", tmp_path / "b.csv"])
    assert data.x[1].tolist() == [[6, 5], [8, 3]]


def test_columns_are_chosen_by_name_index_or_digits():
    for columns in (["y", "x"], [2, 1], ["2", "X"]):
        assert parse(PLAIN, columns=columns).x[0][0].tolist() == [-2, 1.25]
    assert parse("t,x,c\n0,1,5\n1,2,5\n", columns=["x", "c"]).dim == 2


def test_a_missing_cell_keeps_its_place_in_counted_time():
    assert parse("3\nNaN\n1\n2\n", dt=0.5).t[0].tolist() == [0, 1, 1.5]


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(GERMAN.encode("utf-16"))))
    assert_is_the_sample(read("-"))


def test_frames_and_numpy_files():
    frame = pd.DataFrame(X, columns=["x", "y"], index=T)
    assert_is_the_sample(read(frame))
    assert_is_the_sample(parse(saved(np.save, np.column_stack([T, X]))), ("x1", "x2"))
    assert_is_the_sample(parse(saved(np.savez, t=T, y=np.transpose(X), mu=1)), ("y0", "y1"))
    assert len(parse(saved(np.savez_compressed, t=T, x=[X, X, X]))) == 3


def test_a_workbook_is_read_from_its_one_sheet_of_numbers():
    book = openpyxl.Workbook()
    book.active.append(["Notes on the trial"])
    sheet = book.create_sheet("Data")
    sheet.append(["when", "x", "y"])
    for t, x in zip(T, X, strict=True):
        sheet.append([datetime(2024, 1, 1, 0, 0, int(t), int(t % 1 * 1e6)), *x])
    assert_is_the_sample(parse(saved(book.save)))
    book.copy_worksheet(sheet)
    with pytest.raises(InputError, match="--sheet"):
        parse(saved(book.save))
    assert_is_the_sample(parse(saved(book.save), sheet="Data"))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("t,x\n", {}, "no rows of numbers"),
        (PLAIN[:-8], {}, "line 5.*cut short"),
        ("".join(f"{i},{i % 3}.50\n" for i in range(12))[:-2], {}, "cut short"),
        (PLAIN.replace("2.75", "2.7o5"), {}, "'2.7o5' at line 4"),
        (PLAIN.replace("0,1.25", "about 0,1.25"), {}, "'about 0' at line 2"),
        (PLAIN.replace("2.75", "2,75"), {}, "Line 4 has 4 cells"),
        (PLAIN.replace("2.75", "inf"), {}, "infinite at line 4"),
        (PLAIN.replace("2.75", '"2.75'), {}, "never closed"),
        ("t;x\n0;1.5\n1;2,5\n2;0.5\n", {}, "'2,5' at line 3"),
        ("t,x\n0,1 V\n1,5 mV\n2,3 V\n", {}, "'5 mV' at line 3"),
        ("t,x\n0,0,1,5\n0,5,2,5\n", {}, "semicolons"),
        (PLAIN + BODY, {}, "line 5 to 0 at line 6.*--run"),
        ("date,x\n24-01-13,1\n24-01-14,3\n", {}, "four digits"),
        (
            "year,month,x\n" + "".join(f"{1990 + i // 6},{i % 6},{i % 5}\n" for i in range(30)),
            {},
            "repeat",
        ),
        ("3\n1\n2\n", {}, r"dt \(--dt\)"),
        (",x\n0,3.5\n1,1.5\n2,2.5\n", {}, "--dt"),
        ("t,x\n0,1\n1,1\n", {}, "constant"),
        (PLAIN, {"columns": ["xx"]}, "Did you mean 'x'"),
        (PLAIN, {"columns": [3]}, "from 0 to 2"),
        (PLAIN, {"columns": [0, 1]}, "looks like time"),
        (PLAIN, {"time": 0, "dt": 1}, "not both"),
        (PLAIN, {"encoding": "rot13"}, "no text encoding"),
        ('<?xml version="1.0"?>\n<a>\n<t>0 1</t>\n<t>1 2</t>\n</a>\n', {}, "XML, not a table"),
        ('{"t": 0, "x": 1}\n{"t": 1, "x": 3}\n', {}, "JSON, not a table"),
        (bytes(range(256)), {}, "not text"),
        (saved(np.save, np.array([{}, {}])), {}, "Python objects"),
        (saved(np.save, np.ones((50, 2)))[:-9], {}, "cut short"),
        (saved(np.savez, t=T, x=X)[:-30], {}, "damaged"),
        (saved(np.save, np.ones((2, 2, 2, 2))), {}, "shape"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_fault_gets_a_message_that_names_it(content, options, message):
    with pytest.raises(InputError, match=message):
        parse(content, **options)


def test_a_mistyped_path_gets_a_suggestion(tmp_path):
    (tmp_path / "wake.csv").write_text(PLAIN)
    with pytest.raises(InputError, match=r"Did you mean 'wake\.csv'"):
        read(tmp_path / "wak.csv")


def test_oversized_input_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "big.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x.npy", bytes(2**25 + 1))
    with pytest.raises(InputError, match="would unpack"):
        read(tmp_path / "big.npz")
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="limit of 100 bytes"):
        read(tmp_path / "big.npz")
