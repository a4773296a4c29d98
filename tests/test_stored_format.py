"""Format 1 of stored grids, which every later version must read and be able to make again.

The files in ``format_1`` were written by geogrid 0.1.0 from the simulated data below, and are never
rewritten. ``python tests/test_stored_format.py`` writes those of new cases.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import verde
import xarray as xr
from numpy.testing import assert_allclose

import geogrid as gg
from geogrid.io.grids.writers import write_grid

FOLDER = Path(__file__).with_name("format_1")

# Simulated data, from formulas alone, since a random generator's stream may change.
COUNT = np.arange(1, 61)
U, V = COUNT * 0.7548776662466927 % 1, COUNT * 0.5698402909980532 % 1
NOISE = np.sin(np.outer([12.9898, 78.233], COUNT**2))
DEGREES, METRES = (30 + U, 40 + V), (690e3 + 30e3 * U, 180e3 + 30e3 * V)
VELOCITY = tuple(np.array([5 * np.arctan(8 * V - 4), np.sin(3 * U + V)]) + 0.15 * NOISE)
RATE = -20 * np.exp(-8 * ((U - 0.5) ** 2 + (V - 0.5) ** 2))
CURVATURE = tuple(np.array([9 * np.sin(4 * U) * np.cos(3 * V), 7 * np.cos(5 * U * V)]) + NOISE)
CONTROL = {
    "easting": METRES[0][:3],
    "northing": METRES[1][:3],
    "geoid": [43.0, np.nan, np.nan],
    "xi": [1.0, 1.2, 0.9],
    "eta": [3.0, 2.8, 3.1],
}
MARKS = {"mark": COUNT, "easting": METRES[0], "northing": METRES[1]}
RUNS = {
    "from": np.tile(COUNT[:-1], 2),
    "to": np.tile(COUNT[1:], 2),
    "date": np.repeat([1990, 2000], 59),
    "height_difference": np.ravel(np.diff([U, U + RATE / 100]) + 2e-3 * NOISE[:, 1:]),
    "sigma": 2e-3,
}
PLANES = verde.Vector([verde.Trend(1), verde.Trend(1)])

#: By the name of its file: each estimator's arguments, and those of its fit.
CASES = {
    "Kriging": ({"crs": "EPSG:4326"}, (DEGREES, VELOCITY), {"sigma": 0.1}),
    "ElasticSpline": ({"crs": "EPSG:4326"}, (DEGREES, VELOCITY), {"sigma": 0.1}),
    "Triangulation": ({"crs": "EPSG:23700", "units": "mm"}, (METRES, VELOCITY), {"sigma": 0.1}),
    "Chain": (
        {"steps": [("trend", PLANES), ("spline", gg.ElasticSpline())]},
        (METRES, VELOCITY),
        {},
    ),
    "Multiquadric": ({"units": "mm/yr"}, (METRES, RATE + 0.3 * NOISE[0]), {}),
    "LevelingAdjustment": ({"nodes": 20}, (MARKS, RUNS), {"fixed": {1: 10.0}}),
    "Collocation": (
        {"quantity": "curvature", "control": CONTROL, "crs": "EPSG:23700"},
        (METRES, CURVATURE),
        {},
    ),
    "TorsionNetwork": ({"control": CONTROL, "crs": "EPSG:23700"}, (METRES, CURVATURE), {}),
}


def fitted(name, parameters):
    _, data, options = CASES[name]
    return getattr(gg, name)(**parameters).fit(*data, **options)


def new_grid(name):
    model = fitted(name, CASES[name][0])
    region = verde.pad_region(model.region_, -np.ptp(model.region_[:2]) / 5)
    return model.grid(region, (3, 4)).assign_attrs(source="simulated data")


#: The first release stated these to first order, which is wrong where the shear is near its error.
CORRECTED = [f"{name}_std" for name in ("e1", "e2", "azimuth_e1", "max_shear", "second_invariant")]


def assert_can_be_made_again(stored, corrected=()):
    again = fitted(stored.method, json.loads(stored.parameters)).grid(like=stored)
    for name, variable in stored.data_vars.items():
        assert np.isfinite(variable).all(), name
        if name in corrected:
            strong = stored.max_shear > 10 * stored.max_shear_std
            assert_allclose(again[name].values[strong], variable.values[strong], rtol=0.1)
            continue
        size = abs(variable).max().item()
        assert_allclose(again[name], variable, rtol=0, atol=1e-5 * size, err_msg=name)


def test_every_estimator_has_a_case():
    later = {"TimeKriging"}  # Its cube is frozen in models_1.
    assert set(CASES) | later == {name for name in gg.__all__ if hasattr(getattr(gg, name), "grid")}


@pytest.mark.parametrize("name", CASES)
def test_a_grid_of_the_first_release_can_be_made_again(name):
    stored = xr.load_dataset(FOLDER / f"{name}.nc")
    assert (stored.geogrid_format, stored.method) == (1, name)
    assert_can_be_made_again(stored, CORRECTED)


@pytest.mark.parametrize("name", CASES)
def test_new_files_hold_all_that_the_first_ones_did(name, tmp_path):
    first, grid = xr.load_dataset(FOLDER / f"{name}.nc"), new_grid(name)
    for path in (tmp_path / "grid.nc", tmp_path / "grid.zarr"):
        write_grid(grid, path)
        stored = xr.load_dataset(path, engine="zarr" if path.is_dir() else "netcdf4")
        assert (stored.geogrid_format, stored.Conventions) == (1, first.Conventions)
        assert stored.attrs.keys() >= first.attrs.keys()
        assert json.loads(stored.parameters).keys() >= json.loads(first.parameters).keys()
        for label, variable in first.variables.items():
            assert stored[label].dims == variable.dims, label
            for key in ("units", "ancillary_variables", "grid_mapping", "grid_mapping_name"):
                assert stored[label].attrs.get(key) == variable.attrs.get(key), (label, key)
        assert_can_be_made_again(stored)


if __name__ == "__main__":
    for case in CASES:
        if not (FOLDER / f"{case}.nc").exists():
            write_grid(new_grid(case), FOLDER / f"{case}.nc")
