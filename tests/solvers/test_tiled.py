"""Fits tile by tile: in memory, from a Dask table, and on a cluster that loses a worker.

The limits are lowered, so that a few thousand stations make several tiles.
"""

import pickle
from contextlib import closing

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import geogrid as gg
from geogrid import _runtime
from geogrid.estimators.kriging import estimator, large
from geogrid.kernels import Matern
from geogrid.solvers.large import tiled
from geogrid.tuning import subsets

REGION = (0, 1e5, 0, 1e5)
BLUNDERS = [7, 1500, 4321]
GIVEN = {"kernel": 100 * Matern(4e4), "noise_floor": 0.3, "noise_scale": 1}


@pytest.fixture(scope="module", autouse=True)
def small_tiles():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(estimator, "MOST_ROWS", 2000)
        for name, size in {"_TILE_ROWS": 2000, "_TILE_ROOTS": 0, "PILOT_ROWS": 600}.items():
            patch.setattr(large, name, size)
        patch.setattr(subsets, "_SUBSET_ROWS", 150)
        yield


def truth(x, y):
    """Simulated: smooth in the west, and lively in the east."""
    return 10 * np.sin(x / 3e4) * np.cos(y / 2e4) + (x / 5e4) ** 3 * np.sin(x / 3e3) * np.sin(
        y / 4e3
    )


def simulated(count, seed=0, noise=0.3):
    generator = np.random.default_rng(seed)
    x, y = generator.uniform(0, 1e5, (2, count))
    return pd.DataFrame({"x": x, "y": y, "z": truth(x, y) + generator.normal(0, noise, count)})


@pytest.fixture(scope="module")
def table():
    table = simulated(4500)
    table.loc[BLUNDERS, "z"] += 6
    return table


@pytest.fixture(scope="module")
def local(table):
    return gg.Kriging().fit(table[["x", "y"]], table.z)


@pytest.fixture(scope="module")
def parquet(table, tmp_path_factory):
    path = tmp_path_factory.mktemp("tiles") / "points.parquet"
    table.to_parquet(path, row_group_size=1000)
    return dd.read_parquet(path, split_row_groups=True)


@pytest.fixture
def client():
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(n_workers=2, **options) as cluster, closing(Client(cluster)) as client:
        yield client


def grid(model, **options):
    return model.grid(region=REGION, shape=(21, 23), **options)


def test_every_step_is_kept(local):
    assert len(local._fit.field.tiles) > 4
    assert set(BLUNDERS) <= set(local.outliers_.station)
    assert len(local.outliers_) < 10
    new = simulated(3000, seed=1)
    values, std = local.predict(new[["x", "y"]], return_std=True)
    scores = (values - new.z) ** 2 / (std**2 + local.noise_std() ** 2)
    for part in (new.x < 5e4, new.x > 8e4):
        assert 0.8 < scores[part].mean() < 1.25
    ends = local._fit.domain.sites((np.array([2e4, 9.5e4]), np.array([5e4, 5e4])))
    west, east = local.kernel_.diagonal(ends, ("scalar/east",))[0, 0]
    assert east > 3 * west


def test_a_fit_in_tiles_can_be_saved(local, tmp_path):
    local.save(tmp_path / "model.nc")
    loaded = gg.load(tmp_path / "model.nc")
    xr.testing.assert_allclose(grid(loaded), grid(local), rtol=1e-6)
    pd.testing.assert_frame_equal(loaded.outliers_, local.outliers_)


def test_tiles_agree_with_the_dense_solver_and_show_no_seams():
    table = simulated(3000)
    points = table.x.to_numpy(), table.y.to_numpy()
    models = [gg.Kriging(solver=s, **GIVEN).fit(points, table.z) for s in ("dense", "patches")]
    for options in ({}, {"resolution": 2e4}):
        dense, tiles = (model.grid(region=REGION, shape=(9, 9), **options) for model in models)
        for name in ("scalars", "tilt_east"):
            assert ((tiles[name] - dense[name]) / dense[f"{name}_std"]).std() < 0.2
            assert 0.99 < (tiles[f"{name}_std"] / dense[f"{name}_std"]).median() < 1.25
    line = np.linspace(-1e4, 1.1e5, 3001), np.full(3001, 5.01e4)
    roughness = [np.abs(np.diff(model.predict(line), 2)).max() for model in models]
    assert roughness[1] < 1.5 * roughness[0]
    near = [4.9e4, 5.1e4], [5e4, 5e4]
    spreads = [model.sample(near, 2000, random_state=0).std(axis=0) for model in models]
    np.testing.assert_allclose(*spreads, rtol=0.05)
    assert gg.cross_validate(models[1], points, table.z).attrs["procedure"] == "closed form"


def test_a_cluster_that_loses_a_worker_gives_the_local_result(local, parquet, client, monkeypatch):
    def lose_a_worker():
        """One that holds results dies with no warning, and its nanny starts another."""
        held = client.has_what()
        client.restart_workers([max(held, key=lambda worker: len(held[worker]))])

    def lose_one_midway(task, done, total):
        if (task, done) == ("Solving", total // 2):
            lost.append(lose_a_worker())

    monkeypatch.setattr(tiled, "_ROWS_BROUGHT", 0)
    lost, token = [], _runtime.progress.set(lose_one_midway)
    try:
        model = gg.Kriging().fit(parquet[["x", "y"]], parquet.z)
    finally:
        _runtime.progress.reset(token)
    assert lost
    assert list(model.feature_names_in_) == ["x", "y"]
    pd.testing.assert_frame_equal(model.outliers_, local.outliers_)
    expected = grid(local, max_distance=1e3)
    xr.testing.assert_allclose(grid(model, max_distance=1e3), expected, rtol=1e-6)
    xr.testing.assert_allclose(grid(model, max_distance=1e3, chunks=12), expected, rtol=1e-6)
    client.close()
    with pytest.raises(ValueError, match="keep the client open"):
        grid(model)


def test_a_fault_map_goes_to_the_workers_with_the_tiles():
    table = simulated(1100)
    table["north"] = table.z - truth(table.x, table.y) - 20 / np.pi * np.arctan(table.x / 1e4 - 5)
    table["east"] = np.random.default_rng(1).normal(0, 0.3, len(table))
    trace = {"type": "LineString", "coordinates": [[5e4, -1e6], [5e4, 1e6]]}
    fault = {"type": "Feature", "geometry": trace, "properties": {"rake": 180}}
    lazy = dd.from_pandas(table, 3)
    with Client(processes=False, dashboard_address=None):
        model = gg.Kriging(fault_map=fault).fit(lazy[["x", "y"]], (lazy.east, lazy.north))
    assert len(model._fit.solution.tiles) > 1
    slip, peak = model.fault_slip().squeeze(), model.strain((5e4, 5e4))
    assert abs(slip.slip_rate - 20) < 3 * slip.slip_rate_std < 6
    assert peak.max_shear.item() == pytest.approx(1e6 * 20 / (2 * np.pi * 1e4), rel=0.1)


def test_a_small_solution_outlives_its_cluster():
    """Vectors across 180°, in Dask's arrays, of which one chunk has no weight."""
    table = simulated(1600)
    arrays = [(table.x / 2e4 + 358) % 360 - 180, table.y / 2e4, table.z, table.z[::-1]]
    arrays = [*map(np.array, arrays), np.where((table.index < 300) | (table.index == 400), 0, 9.0)]
    arrays[2][700] += 200
    lazy = [da.from_array(array, chunks=300) for array in arrays]

    def fitted(longitude, latitude, east, north, weights):
        model = gg.Kriging(100 * Matern(2e4), robust=True, noise_floor=3, crs=4326)
        return model.fit((longitude, latitude), (east, north), weights=weights)

    with Client(processes=False, dashboard_address=None):
        remote = fitted(*lazy)
    local, remote = fitted(*arrays), pickle.loads(pickle.dumps(remote))
    assert 700 in set(remote.outliers_.station)
    pd.testing.assert_frame_equal(remote.outliers_, local.outliers_)
    assert remote.region_ == pytest.approx((178, 183, 0, 5), abs=0.02)
    xr.testing.assert_allclose(remote.grid(shape=(9, 9)), local.grid(shape=(9, 9)))


@pytest.mark.parametrize("model", [gg.Kriging(**GIVEN), gg.Multiquadric(depth=1e4, damping=1.0)])
def test_any_method_takes_a_small_table(model, table):
    small = dd.from_pandas(table[:200], npartitions=4).query("x > 2e4")
    own = small.compute()
    expected = model.fit((own.x, own.y), own.z).predict(([5e4], [5e4]))
    assert model.fit((small.x, small.y), small.z).predict(([5e4], [5e4])) == expected


def test_a_bad_table_is_refused(table, parquet):
    with pytest.raises(ValueError, match="but y is in memory"):
        gg.Kriging().fit(parquet[["x", "y"]], table.z)
    with pytest.raises(ValueError, match="2 and 5 partitions"):
        gg.Kriging().fit(parquet[["x", "y"]], parquet.z.repartition(npartitions=2))
    with pytest.raises(ValueError, match=r"In partition 1 .* NaN or infinity in row 500"):
        gg.Kriging().fit(parquet[["x", "y"]], parquet.z.where(parquet.x != table.x[1500]))
    nothing = parquet[parquet.x < 0]
    with pytest.raises(ValueError, match="no observations"):
        gg.Kriging().fit(nothing[["x", "y"]], nothing.z)
