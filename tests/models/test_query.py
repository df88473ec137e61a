"""Times, starts, histories and inputs, in each form in which a model takes them."""

from dataclasses import replace
from datetime import UTC, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sanode
from sanode import InputError, SanodeWarning, Trajectories
from sanode.data.conversion import Origin

pytestmark = pytest.mark.filterwarnings("error")

SAVED = Path(__file__).parent / "saved"
T = np.arange(41) / 10
MIDNIGHT = pd.Timestamp("2024-03-01")
ORIGIN = Origin(int(MIDNIGHT.timestamp()))


def saved(name, origin=None, between=None):
    model = sanode.load(SAVED / f"{name}.safetensors")
    model.record = replace(model.record, origin=origin)
    if between is not None:
        model._inputs = replace(
            model._inputs, timing=replace(model._inputs.timing, between=between)
        )
    return model


def circle(t):
    return np.column_stack([np.cos(t), np.sin(t)])


def dates(t):
    return MIDNIGHT + pd.to_timedelta(t, "s")


def at_rest(u=0.0):
    """The saved driven model is a first-order lag with a gain of 1.5 and a dead time of 0.3."""
    return Trajectories(T, np.full(len(T), 1.5 * u), inputs=np.full(len(T), u))


@pytest.mark.parametrize(
    "form",
    [
        lambda t: (1000 * t).round().astype("m8[ms]"),
        lambda t: pd.to_timedelta(t, "s"),
        lambda t: [timedelta(seconds=s) for s in t],
        dates,
        lambda t: dates(t).to_numpy().astype("M8[ms]"),
        lambda t: pd.Series(dates(t).tz_localize(UTC).tz_convert("Asia/Tokyo")),
        lambda t: list(dates(t).tz_localize(UTC).tz_convert("Asia/Tokyo").to_pydatetime()),
        lambda t: list(dates(t)),
        lambda t: pd.DataFrame({"t": dates(t)}),
    ],
)
def test_times_mean_the_same_to_a_model_as_to_trajectories(form):
    model, t = saved("windows_v2", ORIGIN), 2.25 + np.arange(21) / 4
    np.testing.assert_allclose(model.predict(None, form(t)), circle(t), atol=1e-2)
    history = Trajectories(form(t[:9]), circle(t[:9]))
    np.testing.assert_allclose(np.diff(history.t[0]), 0.25)
    for later in (form(t[8:]), history.t[0][-1] + t[8:] - t[8]):
        np.testing.assert_allclose(model.forecast(history, later), circle(t[8:]), atol=1e-2)


def test_dated_runs_share_one_origin():
    data = Trajectories([dates(T + 50.5), dates(T + 0.5)], [T, T])
    np.testing.assert_allclose(data.t, [T + 50, T], atol=1e-9)
    assert data.notes == ("Time is in seconds since 2024-03-01 00:00:00.5.",)


def test_a_daily_cycle_is_scored_on_a_file_that_starts_at_noon(tmp_path):
    def table(hours):
        angle, time = 2 * np.pi * hours / 24, dates(3600 * hours)
        pd.DataFrame({"time": time, "load": np.sin(angle)}).to_csv(tmp_path / "a.csv", index=False)
        return sanode.read(tmp_path / "a.csv")

    noon = table(252 + np.arange(48.0))
    sanode.fit_floquet(table(np.arange(96.0)), "periodic", width=4).save(tmp_path / "model")
    model = sanode.load(tmp_path / "model")
    assert model.score(noon).errors.max() < 0.05
    np.testing.assert_allclose(model.replay(noon)[0], noon.x[0], atol=0.05)
    np.testing.assert_allclose(model.predict(None, dates([6 * 3600 + 10 * 86400])), 1, atol=0.05)


@pytest.mark.parametrize(
    "fit",
    [
        lambda t: sanode.fit_field(Trajectories(dates(t), circle(t)), hidden=0),
        lambda t: sanode.fit_floquet(Trajectories(dates(t), np.cos(t)), width=4),
        lambda t: sanode.fit(Trajectories(dates(t), circle(t) @ np.eye(2, 3)), components=2),
    ],
)
@pytest.mark.filterwarnings("ignore::sanode.SanodeWarning")
def test_every_strategy_keeps_the_origin(fit):
    assert fit(np.arange(70) / 3).record.origin == ORIGIN


def test_dated_validation_runs_are_put_on_the_training_clock():
    t = np.arange(61) / 10
    data, later = (Trajectories(dates(own), circle(own)) for own in (t, t[25:]))
    model = sanode.fit_mpc(data, 1e-2, horizon=3, width=4, validation=later)
    assert model.record.origin == ORIGIN and model.report.validation_error < 2e-2


def test_dates_that_cannot_be_placed_are_not_taken_in_silence():
    with pytest.warns(SanodeWarning, match="knows no date") as caught:
        saved("cycle_v2").predict(None, dates(T))
    assert caught[0].filename == __file__
    with pytest.raises(InputError, match="history's times are numbers"):
        saved("cycle_v2").forecast(Trajectories(T, circle(T)), dates(T + 4))
    with pytest.raises(InputError, match="no fixed length"):
        saved("cycle_v2").predict(None, np.arange(3).astype("m8[M]"))


@pytest.mark.parametrize("name", ["cycle_v1", "windows_v2", "reduced_v2"])
def test_a_labelled_start_goes_by_name(name):
    model, t = saved(name), T + 2
    x0 = model.predict(None, t)[0]
    row = pd.Series(x0, model.names).iloc[::-1]
    expected, dated = model.predict(x0, t), pd.concat([pd.Series({"time": MIDNIGHT}), row])
    for start in (row, dict(row), dated):
        assert np.array_equal(model.predict(start, t), expected)
    for starts in (pd.DataFrame([row, row]), [row, row]):
        np.testing.assert_allclose(model.predict(starts, t), [expected] * 2, atol=1e-12)
    with pytest.raises(InputError, match="training data's order"):
        model.predict(row.rename({model.names[0]: "other"}), t)
    with pytest.raises(InputError, match="x0 has no"):
        model.predict(dict(row.iloc[1:]), t)


def test_unnamed_columns_go_by_position_though_the_model_counts_from_one():
    model = saved("cycle_v2")
    model.names = ("x1", "x2")
    assert model.score(Trajectories(T, circle(T))).errors.max() < 1e-2


def test_labelled_inputs_go_by_name():
    model, u = saved("driven_v2"), 1.0 * (T > 1)
    (name,) = model.input_names
    for given in ({"other": T, name: u}, pd.DataFrame({"other": T, name: u}), pd.Series(u)):
        assert np.array_equal(model.predict([0], T, given), model.predict([0], T, u))
    constant = pd.Series({"other": 9.0, name: 0.5})
    assert np.array_equal(model.predict([0], T, constant), model.predict([0], T, 0.5))
    with pytest.raises(InputError, match="holds NaN"):
        model.predict([0], T, np.ma.masked_greater(u, 0))


@pytest.mark.parametrize("between", ["hold", "linear"])
@pytest.mark.parametrize("gap", [0.1, 0.5, 2.0])
def test_constant_inputs_act_from_the_end_of_the_history(between, gap):
    model, end = saved("driven_v2", between=between), T[-1]
    exact = (1.5 - 0.1 / (1 - np.exp(-0.1)) * np.exp(0.3 - gap)) * (gap > 0.3)
    for t in ([end + gap], [end, end + gap], [end + gap / 2, end + gap]):
        assert model.forecast(at_rest(), t, 1.0)[-1] == pytest.approx(exact, abs=1e-3)


def test_rows_of_inputs_carry_on_from_a_history_and_a_gap_is_named():
    model, t, u = saved("driven_v2", between="linear"), T[-1] + T, np.sin(T) ** 2
    whole = model.forecast(at_rest(), t, u)
    np.testing.assert_allclose(model.forecast(at_rest(), t[1:], u[1:]), whole[1:], atol=1e-6)
    with pytest.warns(SanodeWarning, match="No inputs are given from t = 4"):
        model.forecast(at_rest(), t[9:], u[9:])


@pytest.mark.parametrize("name", ["field_v2", "cycle_v2", "delay_v1", "windows_v2"])
@pytest.mark.parametrize(("rows", "error"), [(1, 0.5), (1, -40), (2, 1), (4, 3)])
def test_outliers_that_end_a_history_are_named_and_left_out(name, rows, error):
    model, t = saved(name), np.linspace(2, 9, 71)
    x = circle(t)[:, : len(model.names)]
    spoiled = x[:51].copy()
    spoiled[-rows:, 0] += error
    with pytest.warns(SanodeWarning, match="at the end of the history"):
        found = model.forecast(Trajectories(t[:51], spoiled), t[50:])
    np.testing.assert_allclose(found, x[50:], atol=2e-2)


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_the_response_to_an_input_at_the_end_of_a_history_is_no_outlier(rows):
    model, u = saved("driven_v2"), 1.0 * (np.arange(len(T)) >= len(T) - 3 - rows)
    y = model.predict([0], T, u)
    found = model.forecast(Trajectories(T, y, inputs=u), T[-1:], u[-1:])
    np.testing.assert_allclose(found, y[-1:], atol=1e-4)
