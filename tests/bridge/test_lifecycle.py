"""Starting, reusing, interrupting, losing and ending Julia."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import sanode
from sanode import JuliaError, JuliaUnavailableError, SanodeWarning
from sanode.bridge import hosts, session
from sanode.bridge.diagnosis import diagnose
from sanode.bridge.juliacall_host import COMPILING

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
PACKAGE_FOLDER = Path(sanode.__file__).parents[1]


def group_members(group):
    members = []
    for entry in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, _, its_group = entry.read_text().rpartition(")")[2].split()[:3]
        except OSError:
            continue
        if int(its_group) == group and state != "Z":
            members.append(int(entry.parent.name))
    return members


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def swing(backend):
    return sanode.simulate(sanode.systems.pendulum(), [1, 0], [0, 1], backend)


@pytest.fixture
def juliacall_host(own_julia_session, monkeypatch, tmp_path):
    """The juliacall host with an empty environment; modules in `tmp_path` hide installed ones."""
    for name in ("PYTHON_JULIACALL_EXE", "PYTHON_JULIAPKG_EXE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("SANODE_JULIA", "juliacall")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("PYTHON_JULIAPKG_PROJECT", str(tmp_path / "project"))


@pytest.fixture
def stand_in(juliacall_host, tmp_path):
    shutil.copy(Path(__file__).with_name("stand_in_juliacall.py"), tmp_path / "juliacall.py")
    (tmp_path / "juliapkg.py").write_text("resolve = lambda dry_run: True\nproject = lambda: '.'")


@pytest.fixture
def silent_network(juliacall_host, monkeypatch):
    """All of the real juliapkg's traffic goes to a local proxy that never answers."""
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            monkeypatch.delenv(name)
        for name in ("http_proxy", "https_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{proxy.getsockname()[1]}")
        monkeypatch.setenv("PYTHON_JULIAPKG_OFFLINE", "no")
        proxy.setblocking(False)
        yield proxy


def test_importing_starts_nothing_and_loads_neither_torch_nor_juliacall():
    script = (
        "import sys, sanode; from sanode.bridge import session; sanode.find_orbit;"
        "print(session._session.process, {'torch', 'juliacall', 'juliapkg'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "None set()\n"


def test_one_process_serves_calls_from_many_threads(stand_in):
    def echo(number):
        return session.call("echo", {"x": np.full(50_000, number)})

    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(echo, range(20)))
    assert [set(reply["x"]) for reply in replies] == [{number} for number in range(20)]
    # The thread that started it has ended by now.
    assert {int(reply["pid"]) for reply in replies} == {int(echo(0)["pid"])}


def test_progress_and_warnings_arrive(stand_in):
    seen = []
    with pytest.warns(SanodeWarning, match="a caveat"):
        session.call("work", {"warning": "a caveat"}, lambda *report: seen.append(report))
    assert seen[-2:] == [("halfway", 0.5), ("unknown", None)]
    with pytest.raises(JuliaError, match="callback cannot itself use Julia"):
        session.call("work", {}, lambda *_: session.call("echo", {}))


def test_a_crash_is_an_exception_and_the_next_call_restarts(stand_in):
    first = session.call("echo", {})["pid"]
    with pytest.raises(JuliaError, match=r"(?s)on signal 9.*last words"):
        session.call("crash", {})
    assert session.call("echo", {})["pid"] != first


def test_a_death_between_calls_goes_unnoticed(stand_in):
    process = session.start(download=False)
    os.kill(int(session.call("echo", {})["pid"]), signal.SIGKILL)
    assert eventually(lambda: not process.alive)
    assert session.call("echo", {"x": 1})["x"] == 1


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_starts_its_own_and_leaves_its_parents_alone(stand_in):
    ours = session.call("echo", {})["pid"]
    child = os.fork()
    if child == 0:
        status = 1
        try:
            status = int(session.call("echo", {})["pid"] == ours)
            session.stop()
        finally:
            os._exit(status)
    assert os.waitpid(child, 0)[1] == 0
    assert session.call("echo", {})["pid"] == ours


@pytest.fixture
def hold(stand_in, monkeypatch, tmp_path):
    """The stand-in does not finish its warm-up while this file exists."""
    (tmp_path / "hold").touch()
    monkeypatch.setenv("STAND_IN_HOLD", str(tmp_path / "hold"))
    return tmp_path / "hold"


def started_in_background():
    session.start_in_background()
    assert eventually(lambda: session._session.process)
    return session._session.process


def test_a_call_waits_for_a_start_in_the_background_even_after_ctrl_c(hold):
    def interrupt(label, fraction):
        raise KeyboardInterrupt

    process = started_in_background()
    session.start_in_background()
    with pytest.raises(KeyboardInterrupt):
        session.call("echo", {}, interrupt)
    reply = session.call("echo", {}, lambda *_: hold.unlink(missing_ok=True))
    assert reply["operations"] == "warm_up echo"
    session.start_in_background()
    assert session.call("echo", {})["operations"] == "warm_up echo echo"
    assert session.start(download=False) is process


def test_stop_does_not_wait_for_a_start_in_the_background(hold):
    group = started_in_background().group_id
    session.stop()
    assert eventually(lambda: not group_members(group))
    assert session.call("echo", {})["operations"] == "echo"


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_does_not_wait_for_its_parents_start(hold):
    session.start_in_background()
    child = os.fork()
    if child == 0:
        status = 1
        try:
            status = int(session.call("echo", {})["operations"] != "echo")
            session.stop()
        finally:
            os._exit(status)
    assert os.waitpid(child, 0)[1] == 0
    hold.unlink()
    assert session.call("echo", {})["operations"] == "warm_up echo"


@pytest.mark.parametrize("pause", [0, 0.5])
def test_an_exit_during_a_start_in_the_background_is_quiet(hold, pause):
    script = (
        f"import sys, time; sys.path.insert(0, {str(PACKAGE_FOLDER)!r});"
        f"from sanode.bridge import session; session.start_in_background(); time.sleep({pause})"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (run.returncode, run.stdout, run.stderr) == (0, b"", b"")


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("SANODE_JULIA", "/no/such/julia", JuliaUnavailableError),
        ("SANODE_JULIA_TIMEOUT", "soon", sanode.InputError),
    ],
)
def test_a_failure_in_the_background_is_left_to_the_next_call(
    stand_in, monkeypatch, capfd, name, value, error
):
    monkeypatch.setenv(name, value)
    session.start_in_background()
    with pytest.raises(error, match=value):
        session.call("echo", {})
    assert capfd.readouterr() == ("", "")


def test_set_up_keeps_a_julia_that_has_vern9(stand_in, monkeypatch):
    monkeypatch.setenv("STAND_IN_SOLVER", "Vern9")
    assert session.start(download=False) is session.set_up()


BUSY_SCRIPT = """
import signal, sanode
from sanode.bridge import session
signal.signal(signal.SIGINT, signal.default_int_handler)
simulate, system = sanode.simulate, sanode.systems.lorenz()
group = session.start(download=False).group_id
try:
    print(group, flush=True)
    simulate(system, [1, 1, 1], [0, 1e12], "julia")
except KeyboardInterrupt:
    print(session.call("describe", {})["version"], session.start(download=False).group_id)
"""


@pytest.mark.julia
@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill"])
def test_a_busy_julia_does_not_outlive_ctrl_c_or_its_parent(blow):
    command = [sys.executable, "-c", BUSY_SCRIPT]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as parent:
        try:
            groups = [int(parent.stdout.readline())]
            time.sleep(1)
            assert len(group_members(groups[0])) >= 2
            parent.send_signal(blow)
            afterwards = parent.communicate(timeout=120)[0].split()
        finally:
            parent.kill()
    if blow == signal.SIGINT:
        assert parent.returncode == 0 and afterwards[0].startswith("1.")
        groups.append(int(afterwards[1]))
    assert eventually(lambda: not any(map(group_members, groups)))


def test_auto_never_downloads_and_says_that_it_used_scipy(silent_network):
    session.start_in_background()
    assert "SciPy" in swing("auto").notes[0]
    assert "No Julia is installed" in str(diagnose())
    with pytest.raises(BlockingIOError):
        silent_network.accept()


def test_set_up_shows_progress_and_gives_up_with_instructions(silent_network, monkeypatch):
    monkeypatch.setattr(hosts, "_NETWORK_SECONDS", 0.3)
    labels = []
    with pytest.raises(JuliaUnavailableError, match=r"(?s)timed out.*set SANODE_JULIA"):
        session.call("describe", {}, lambda label, _: labels.append(label))
    assert any(label.startswith("Setting up Julia") and "juliapkg" in label for label in labels)
    silent_network.accept()[0].close()


# Answers the real juliapkg. Whatever installs or precompiles Vern9 fails while "broken" exists.
FAKE_JULIA = """#!{python}
import pathlib, sys
if sys.argv[1] == "--version":
    sys.exit(print("julia version 1.11.0"))
project = pathlib.Path(sys.argv[1].removeprefix("--project="), "Project.toml")
if "Libdl" in sys.argv[-1]:
    sys.exit(print("libjulia", "bin", sep=chr(0), end=""))
project.touch()
if "Verner" in sys.argv[-1] + project.read_text() and pathlib.Path("{broken}").exists():
    sys.exit("ERROR: ODEProblem not defined" + "\\nStacktrace" * 50)
"""


@pytest.fixture
def broken(silent_network, monkeypatch, tmp_path):
    """The real juliapkg on a stand-in for Julia. Vern9 fails to install while this file exists."""
    shutil.copy(Path(__file__).with_name("stand_in_juliacall.py"), tmp_path / "juliacall.py")
    program, broken = tmp_path / "fake-julia", tmp_path / "broken"
    program.write_text(FAKE_JULIA.format(python=sys.executable, broken=broken))
    program.chmod(0o755)
    monkeypatch.setenv("PYTHON_JULIAPKG_EXE", str(program))
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), str(PACKAGE_FOLDER)]))
    monkeypatch.setenv("JULIA_LOAD_PATH", "@v#.#")
    return broken


def test_a_proof_does_not_wait_for_vern9_to_be_installed(broken, tmp_path):
    session.call("certify", {})
    assert not (tmp_path / "project" / "sanode-verner").exists()
    session.set_up()
    assert (tmp_path / "project" / "sanode-verner" / "Project.toml").exists()


def test_a_vern9_that_fails_to_install_leaves_a_julia_and_is_tried_again(broken):
    broken.touch()
    for download in (True, False):
        with pytest.warns(SanodeWarning, match=r"(?s)tries again.*ODEProblem not defined"):
            status = diagnose(download=download)
        assert status.available and status.solver.split(os.pathsep) == ["@", "@stdlib"]
        session.stop()

    broken.unlink()
    for download in (True, False):
        # The stand-in gives Julia's load path as its solver.
        first, added, last = diagnose(download=download).solver.split(os.pathsep)
        assert (first, last) == ("@", "@stdlib") and Path(added, "Project.toml").exists()
        session.stop()


GREET = 'printf "\\nsanode wire 1\\n"; sleep 600'


@pytest.fixture
def shell_as_julia(own_julia_session, monkeypatch, tmp_path):
    def choose(script):
        program = tmp_path / "julia"
        program.write_text(f"#!/bin/sh\n{script}\n")
        program.chmod(0o755)
        monkeypatch.setenv("SANODE_JULIA", str(program))

    return choose


@pytest.mark.parametrize("cause", ["ERROR: no such package", "JuliaError: bad", "signal (11): bad"])
def test_a_failed_start_shows_its_first_error_and_its_last_words(shell_as_julia, cause):
    shell_as_julia(f'exec >&2; seq 1000 1020; echo "{cause}"; seq -f "[%g] frame" 100; exit 1')
    with pytest.raises(JuliaUnavailableError) as failure:
        session.start(download=False)
    assert all(part in str(failure.value) for part in (cause, "[1] frame", "…", "[100] frame"))


def test_a_slow_start_goes_on_while_there_is_news(shell_as_julia, monkeypatch):
    shell_as_julia(f"for k in $(seq 12); do echo package $k >&2; sleep 0.25; done; {GREET}")
    monkeypatch.setenv("SANODE_JULIA_TIMEOUT", "2")
    assert session.start(download=False).alive


@pytest.mark.parametrize("script", ["sleep 600", "while echo waiting >&2; do sleep 0.1; done"])
def test_a_start_that_hangs_is_ended_with_all_its_descendants(shell_as_julia, monkeypatch, script):
    shell_as_julia(f"sleep 600 &\n{script}")
    monkeypatch.setenv("SANODE_JULIA_TIMEOUT", "0.5")
    with pytest.raises(JuliaUnavailableError, match=r"nothing new for 0\.5 s"):
        swing("julia")
    assert eventually(lambda: not group_members(session._session.process.group_id))


def test_a_julia_that_compiles_is_given_longer_and_says_so(shell_as_julia, monkeypatch, capfd):
    shell_as_julia(f'echo "{COMPILING}" >&2; sleep 3; {GREET}')
    monkeypatch.delenv("SANODE_JULIA_TIMEOUT", raising=False)
    monkeypatch.setattr(hosts, "_START_SECONDS", 2.5)
    monkeypatch.setattr("sanode.progress._FIRST_PAUSE", 0.1)
    assert session.start(download=False).alive
    assert COMPILING in capfd.readouterr().err


def test_a_broken_choice_is_an_error_for_julia_and_a_warning_for_auto(
    own_julia_session, monkeypatch
):
    monkeypatch.setenv("SANODE_JULIA", "/no/such/julia")
    with pytest.raises(JuliaUnavailableError, match="cannot run /no/such/julia"):
        swing("julia")
    with pytest.warns(SanodeWarning, match="Going on without Julia"):
        assert "SciPy" in swing("auto").notes[0]


def test_without_julia_orbits_are_found_on_scipy(no_julia):
    assert sanode.find_orbit(sanode.systems.stuart_landau()).solver.startswith("SciPy")
    with pytest.raises(JuliaUnavailableError):
        sanode.find_orbit(sanode.systems.stuart_landau(), backend="julia")


def test_a_julia_beside_the_interpreter_comes_first_and_a_download_last(monkeypatch, tmp_path):
    for folder in ("venv", "path"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "julia").touch(mode=0o755)
    monkeypatch.delenv("SANODE_JULIA", raising=False)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "venv" / "python"))
    monkeypatch.setenv("PATH", str(tmp_path / "path"))
    assert [(host.program, host.downloads) for host in hosts.candidates("julia")] == [
        (str(tmp_path / "venv" / "julia"), "nothing"),
        ("juliacall", "nothing"),
        (str(tmp_path / "path" / "julia"), "nothing"),
        ("juliacall", "julia"),
    ]


def test_julia_runs_where_it_cannot_cache(julia, own_julia_session, monkeypatch, tmp_path):
    if julia.host.kind != "executable":
        pytest.skip("juliacall needs its depot")
    (tmp_path / "file").touch()
    monkeypatch.setenv("JULIA_DEPOT_PATH", str(tmp_path / "file" / "depot"))
    status = diagnose()
    assert status.available, status
    assert status.to_dict()["package"] == str(hosts.julia_package())


def test_a_depot_that_cannot_be_written_is_still_read(julia, own_julia_session, monkeypatch):
    if julia.host.kind != "executable":
        pytest.skip("juliacall needs its depot")
    monkeypatch.setattr(hosts, "_can_cache", lambda: False)
    assert session.start(download=False).host.command == julia.host.command
