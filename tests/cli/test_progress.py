"""Progress into a file or a pipe."""

import threading

from sanode import progress


def test_a_short_call_writes_nothing_however_much_it_reports(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_PAUSE", 3600)
    before = threading.active_count()
    with progress.reporting(True) as show:
        for step in range(1000):
            show(f"Stage {step}", step / 1000)
    assert capsys.readouterr() == ("", "") and threading.active_count() == before


def test_a_silent_step_gets_the_latest_label_at_growing_intervals(capsys, monkeypatch):
    pauses, reported, over = [], threading.Event(), threading.Event()

    class Hurried:
        set = over.set

        def wait(self, pause):
            reported.wait()
            pauses.append(pause)
            return len(pauses) > 6

    monkeypatch.setattr(progress, "Event", Hurried)
    with progress.reporting(True) as show:
        show("Earlier", None)
        show("[red]Column\x1b[2J", 0.25)
        reported.set()
    lines = capsys.readouterr().err.splitlines()
    assert [line.partition("] ")[2] for line in lines] == ["[red]Column\\x1b[2J (25%)"] * 6
    assert pauses == [10, 20, 40, 80, 120, 120, 120] and over.is_set()
