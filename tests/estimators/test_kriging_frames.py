"""Several simulated solutions of one velocity field, each in a frame that is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import geogrid as gg
from geogrid.estimators.merging import velocity_sets

POLE = gg.EulerPole(-98, 55, 0.26)
FAULT = gg.datasets.simulate_locked_fault(stations=90, noise=0)
NODES = np.linspace(29, 31, 5), np.full(5, 40)


def solution(rows, seed, noise=0.3, pole=None):
    """Every sigma is stated as 0.3, and the names and the places differ a little."""
    rng, table = np.random.default_rng(seed), FAULT.stations[rows].copy()
    table[["east", "north"]] += rng.normal(0, noise, (len(table), 2))
    if pole:
        table[["east", "north"]] += pole.velocity(table[["longitude", "latitude"]].to_numpy())
    table["longitude"] += rng.normal(0, 5e-4, len(table))
    table["up"] = rng.normal(3.0 * bool(pole), noise, len(table))
    return table.assign(
        station=f"{seed}" + table.station, sigma_east=0.3, sigma_north=0.3, sigma_up=0.3
    )


def fitted(tables, vertical=False, **options):
    return gg.Kriging(crs=4326, **options).fit_observations(velocity_sets(tables, vertical))


TABLES = {"a": solution(slice(60), 1), "b": solution(slice(30, 90), 2, 0.9, POLE)}


@pytest.mark.parametrize("solver", ["dense", "patches"])
def test_the_frame_and_the_noise_of_each_file_come_back(solver, tmp_path):
    tables = TABLES | {"b": TABLES["b"].copy()}
    tables["b"].loc[35, "east"] += 8
    model = fitted(tables, vertical=True, solver=solver)
    first, second = (model.frames().sel(source=name) for name in "ab")
    true = POLE.velocity(tables["b"][["longitude", "latitude"]].to_numpy()).mean(axis=0)
    for name, value in zip(("east", "north", "up"), (*true, 3), strict=True):
        assert abs(second[name] - value) < 3 * second[f"{name}_std"] < 0.6
    assert abs(second.pole_rate - POLE.rate) < 3 * second.pole_rate_std
    assert (first.pole_rate, second.shared_sites, second.tied) == (0, 30, True)
    assert second.misfit == pytest.approx(np.hypot(0.3, 0.9), rel=0.25)
    noise = np.hypot(0.3 * model.frames().noise_scale, model.frames().noise_floor)
    assert (
        0.1 < noise[0] < 0.4 < 0.7 < noise[1] < 1.1
    )  # The rest is taken for the sites' own error.
    assert model.outliers_[["set", "station"]].to_numpy().tolist() == [[1, 5]]
    model.save(tmp_path / "model.nc")
    loaded = gg.load(tmp_path / "model.nc")
    xr.testing.assert_allclose(loaded.frames(), model.frames())
    xr.testing.assert_allclose(loaded.strain(NODES), model.strain(NODES))


def test_fields_with_no_shared_site_are_tied_with_honest_errors():
    scores = []
    for seed in range(12):
        second = solution(slice(45, 90), seed + 50, pole=POLE)
        frame = fitted({"a": solution(slice(45), seed), "b": second}).frames().sel(source="b")
        true = POLE.velocity(second[["longitude", "latitude"]].to_numpy()).mean(axis=0)
        scores += [
            (frame[c] - t) / frame[f"{c}_std"] for c, t in zip(("east", "north"), true, strict=True)
        ]
        assert frame.shared_sites == 0
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


@pytest.mark.filterwarnings("ignore:These fields are not tied")
def test_patches_carry_the_error_of_a_frame_as_the_dense_solver_does():
    west = FAULT.stations.longitude < 29.6
    tables = {"a": solution(west, 1), "b": solution(FAULT.stations.longitude > 30.1, 2, pole=POLE)}
    model = {
        "kernel": gg.kernels.Matern(100e3, 2.5, variance=4),
        "noise_scale": 1,
        "noise_floor": 0,
    }
    dense, patches = (fitted(tables, solver=name, **model) for name in ("dense", "patches"))
    held = gg.Kriging(crs=4326, **model).fit_observations(
        [replace(one, frame=None) for one in velocity_sets(tables, False)]
    )
    errors = [
        m.predict(([30.6], [40]), return_std=True)[1][0].item() for m in (patches, dense, held)
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.25)
    assert errors[0] > 2 * errors[2]


def test_a_field_that_cannot_be_tied_says_so_and_its_frame_makes_no_strain():
    near, far = solution(slice(45), 1), solution(slice(45, 90), 2).eval("latitude = latitude + 15")
    between = np.full(5, 30), np.linspace(41, 54, 5)
    with pytest.warns(UserWarning, match=r"not tied to the first.*far \(±"):
        still, moved = (
            fitted({"near": near, "far": shift(far)}).strain(between)
            for shift in (lambda t: t, in_other_frame)
        )
    assert_allclose(moved.exy, still.exy, atol=0.01 * still.exy_std.min().item())


def in_other_frame(table):
    motion = POLE.velocity(table[["longitude", "latitude"]].to_numpy())
    return table.assign(east=table.east + motion[:, 0], north=table.north + motion[:, 1])


def test_a_second_solution_from_the_same_data_does_not_shrink_the_errors():
    first = solution(slice(90), 1, noise=0.6)
    again = in_other_frame(first).eval("east = east + 0.03 * sin(1e4 * latitude)")
    alone, both = (
        fitted(t).predict(NODES, True)[1] for t in ({"a": first}, {"a": first, "b": again})
    )
    assert np.mean(both) == pytest.approx(np.mean(alone), rel=0.15)
    held = gg.cross_validate(gg.Kriging(crs=4326), velocity_sets({"a": first, "b": again}, False))
    assert np.array_equal(held[0].fold, held[1].fold)
    assert 0.5 < held[1].rmse < 0.8  # as the noise of 0.6 is not predicted from a twin


def test_merged_tables_are_in_the_first_frame():
    rows, sites = (gg.merge_velocities(TABLES, per_site=each) for each in (False, True))
    assert list(rows.source) == ["a"] * 60 + ["b"] * 60
    assert_allclose(rows.east[:60], TABLES["a"].east)
    assert abs(np.mean(rows.east[60:].to_numpy() - FAULT.stations.east[30:])) < 0.3
    assert_allclose(rows.misfit_east[30:60], -rows.misfit_east[60:90])
    assert list(sites.source) == ["a"] * 30 + ["a+b"] * 30 + ["b"] * 30
    error = (sites[["east", "north"]] - FAULT.stations[["east", "north"]]).to_numpy()
    assert np.std(error / sites[["sigma_east", "sigma_north"]].to_numpy()) == pytest.approx(
        1, abs=0.3
    )


def test_on_the_plane_a_frame_is_a_shift_and_a_turn():
    x, y = np.random.default_rng(0).uniform(-5e4, 5e4, (2, 40))
    first = gg.Displacement((x[:20], y[:20]), (3e-5 * x[:20], 0 * x[:20]), sigma=0.01)
    values = 3e-5 * x[20:] + 5 - 1e-4 * y[20:], 1e-4 * x[20:]
    second = gg.Displacement((x[20:], y[20:]), values, sigma=0.01, frame="free")
    model = gg.Kriging().fit_observations([first, second])
    assert model.strain((0, 0)).exx.item() == pytest.approx(30, abs=0.5)
    assert list(model.frames().source) == ["set 0", "set 1"]


@pytest.mark.parametrize("method", [gg.Kriging, gg.Triangulation])
def test_one_table_that_mixes_frames_is_warned_of(method):
    mixed = pd.concat([solution(slice(45), 1), solution(slice(45, 90), 2, pole=POLE)]).sample(
        frac=1, random_state=0
    )
    with pytest.warns(UserWarning, match="mix reference frames"):
        method(crs=4326).fit(mixed[["longitude", "latitude"]], mixed[["east", "north"]], sigma=0.3)


def test_a_creeping_fault_is_no_mix_of_frames():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-5e4, 5e4, (2, 100))
    x[:40], y[20:40] = np.repeat([-200, 200], 20), y[:20]
    step = rng.normal(0, 0.3, 100), 10 * np.sign(x) + rng.normal(0, 0.3, 100)
    assert gg.Triangulation().fit((x, y), step, sigma=0.3).triangles_.size  # warnings are errors


def test_the_first_file_with_verticals_sets_their_level():
    model = fitted(TABLES | {"a": TABLES["a"].assign(up=np.nan)}, vertical=True)
    assert_allclose(model.predict(NODES)[2], 3, atol=0.6)
