"""Saved models give the same results, and every later version must load those of format 1.

The files in ``models_1`` are never rewritten. Each has a grid beside it, made before it was saved.
``python tests/test_saved_models.py`` writes those of new cases.
"""

import json
import runpy
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import shapely
import verde
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import geogrid as gg
from geogrid.io.models import read_model, write_model
from geogrid.tuning import search, steps

FOLDER = Path(__file__).with_name("models_1")
#: The simulated data of the stored grids.
STORED = runpy.run_path(str(Path(__file__).with_name("test_stored_format.py")))
METRES, VELOCITY, RATE, NOISE = (STORED[name] for name in ("METRES", "VELOCITY", "RATE", "NOISE"))
PIXELS = tuple(a.ravel() for a in np.meshgrid(*(np.linspace(c.min(), c.max(), 9) for c in METRES)))
TRACE = {"type": "LineString", "coordinates": [[5e5, 195e3], [9e5, 195e3]]}
FAULT = {"type": "Feature", "properties": {"name": "simulated", "rake": 180}, "geometry": TRACE}

pytestmark = pytest.mark.filterwarnings(
    "ignore:The data barely fix", "ignore:.*contradict all", "ignore:The mindist"
)


def usual(name):
    return lambda: STORED["fitted"](name, STORED["CASES"][name][0])


def with_faults_and_a_track():
    spoilt = VELOCITY[0], VELOCITY[1] + 9 * (np.arange(60) == 7)
    track = gg.LineOfSight(PIXELS, np.sin(PIXELS[0] / 9e3) + 3, look=(-0.6, -0.1, 0.79), sigma=0.5)
    stations = gg.Displacement(METRES, spoilt, sigma=0.1, name="campaign")
    return gg.Kriging(fault_map=FAULT).fit_observations([stations, track])


def with_blocks():
    south = {"south": shapely.box(6e5, 1e5, 8e5, 195e3)}
    model = gg.Kriging(blocks=south, slip_directions={("south", "outside"): 90})
    return model.fit(METRES, VELOCITY, sigma=0.1)


def chain_with_an_error_model_of_its_own():
    reduction = verde.BlockReduce(np.median, spacing=3e3)
    chain = [("reduce", reduction), ("spline", verde.Spline(damping=1e-2)), ("rest", gg.Kriging())]
    return gg.Chain(chain).fit(METRES, RATE + 0.3 * NOISE[0])


def levelling_with_a_weighted_datum():
    datum = {"height": [10.0], "sigma_height": [0.01], "date": [1995.0]}
    datum |= {"velocity": [0.0, RATE[1] - RATE[0]], "sigma_velocity": [0.3, 0.3]}
    marks = pd.DataFrame(STORED["MARKS"]).assign(**{k: pd.Series(v) for k, v in datum.items()})
    marks["mark"] = marks["mark"].astype(str)
    runs = pd.DataFrame(STORED["RUNS"]).astype({"from": str, "to": str})
    return gg.LevelingAdjustment(reference_epoch=pd.Timestamp("1995-07-01")).fit(marks, runs)


def gravity_with_biases():
    lines = gg.GravityObservation("curvature", METRES, STORED["CURVATURE"], bias=np.arange(60) % 2)
    return gg.Collocation(control=pd.DataFrame(STORED["CONTROL"])).fit_observations([lines])


def converted_masses():
    model = gg.Multiquadric(kernel="reciprocal", quantity="gravity_anomaly")
    return model.fit(METRES, RATE + 0.3 * NOISE[0]).convert("geoid")


def through_time():
    years = np.linspace(2010, 2013, 20)[:, None]
    noise = np.random.default_rng(0).normal(0, 0.3, (3, 20, 12))
    motion = [v[:12] * (years - 2010 + (years > 2012)) for v in (*VELOCITY, RATE)]
    return gg.TimeKriging().fit((METRES[0][:12], METRES[1][:12], years), tuple(motion + noise))


FROZEN = {name: usual(name) for name in STORED["CASES"]} | {
    "Kriging_faults_track": with_faults_and_a_track,
    "Kriging_blocks": with_blocks,
    "TimeKriging": through_time,
}
CASES = FROZEN | {
    "chain": chain_with_an_error_model_of_its_own,
    "levelling": levelling_with_a_weighted_datum,
    "gravity": gravity_with_biases,
    "masses": converted_masses,
    "vertical": lambda: gg.ElasticSpline().fit(METRES, (*VELOCITY, RATE + NOISE[0]), sigma=0.2),
    "truncated": lambda: next(gg.ElasticSpline(truncation=9).fit(METRES, VELOCITY).sweep([30])),
    "patches": lambda: gg.Kriging(solver="patches").fit(METRES, VELOCITY, weights=np.arange(60)),
}
TABLES = ["fault_slip", "slip", "tracks", "heights", "triangle_strain", "empirical_covariance"]


def dates(model):
    return {"times": [2011.5, 2012.5]} if isinstance(model, gg.TimeKriging) else {}


def small_grid(model):
    region = verde.pad_region(model.region_, -np.ptp(model.region_[:2]) / 5)
    return model.grid(region, (3, 4), **dates(model))


def assert_same(found, expected, tolerance=1e-7):
    if isinstance(expected, list | tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif isinstance(expected, xr.Dataset | pd.DataFrame | dict):
        assert list(found) == list(expected)
        for name in expected:
            assert_same(found[name], expected[name], tolerance)
    elif np.asarray(expected).dtype.kind == "f":
        size = np.nanmax(np.abs(np.asarray(expected)), initial=0)
        assert_allclose(found, expected, rtol=0, atol=tolerance * size)
    elif np.ndim(expected):
        assert np.array_equal(found, expected)


def tables(model):
    found = {name: value for name, value in vars(model).items() if name[-1] == "_" != name[0]}
    found["outliers_"] = getattr(model, "outliers_", None)
    for name in TABLES:
        try:
            found[name] = getattr(model, name)()
        except (AttributeError, ValueError):  # This model has no such table.
            continue
    return {name: found[name] for name in sorted(found) if name not in ("steps_", "steady_")}


@pytest.mark.parametrize("name", CASES)
def test_a_loaded_model_gives_the_same_results_with_no_search(name, tmp_path, monkeypatch):
    model, path = CASES[name](), tmp_path / "model.nc"
    model.save(path)
    monkeypatch.delattr(search._Search, "descend")
    monkeypatch.delattr(steps, "screen")
    gg.load(path).save(path)  # A loaded model can be saved again.
    loaded = gg.load(path)
    assert type(loaded) is type(model)
    assert_same(small_grid(loaded), grid := small_grid(model))
    assert small_grid(loaded).attrs == grid.attrs
    assert_same(tables(loaded), tables(model))
    assert_same(loaded.noise_std(1.0), model.noise_std(1.0))
    if name != "Kriging_faults_track":  # Of a map in memory, the faults are kept as they were read.
        plain = [
            {k: v for k, v in m.get_params().items() if np.isscalar(v)} for m in (loaded, model)
        ]
        assert plain[0] == plain[1]


@pytest.mark.parametrize("name", FROZEN)
def test_a_model_of_format_1_gives_the_grid_that_it_gave(name):
    stored = xr.load_dataset(FOLDER / f"{name}_grid.nc")
    model = gg.load(FOLDER / f"{name}.nc")
    grid, names = model.grid(like=stored, **dates(model)), set(stored) - {"crs"}
    assert_same(grid[sorted(names)], stored[sorted(names)], 1e-5)


def test_a_loaded_model_keeps_its_calling_style_and_can_be_fitted_anew(tmp_path):
    table = pd.DataFrame({"easting": METRES[0], "northing": METRES[1]})
    model = gg.Kriging(covariates=["h"]).fit(table.assign(h=NOISE[1]), (RATE + NOISE[1])[:, None])
    model.save(tmp_path / "model.nc")
    loaded, points = gg.load(tmp_path / "model.nc"), table.assign(h=0.0)
    assert_allclose(loaded.predict(points), model.predict(points))
    assert loaded.predict(points).shape == (60, 1)
    with pytest.raises(ValueError, match="feature names"):
        loaded.predict(points.rename(columns={"h": "depth"}))
    assert clone(loaded).get_params() == model.get_params()


def test_three_hundred_stations_with_a_fault_map_are_a_small_file(tmp_path, data_file):
    table = gg.read_velocities(data_file("NorCal_stationvels.txt")).iloc[:300]
    model = gg.Kriging(crs="EPSG:4326", fault_map=data_file("NSHM23_FSD_v3.geojson"))
    model.fit(table[["longitude", "latitude"]], table[["east", "north"]])
    model.save(tmp_path / "model.nc")
    assert (tmp_path / "model.nc").stat().st_size < 5e5
    assert_same(gg.load(tmp_path / "model.nc").fault_slip(), model.fault_slip())


class Foreign(verde.Trend):
    """A step of another library."""


@pytest.mark.parametrize(
    ("step", "named"),
    [(Foreign(1), "Foreign"), (verde.BlockReduce(lambda x: x.mean(), 3e3), "lambda")],
)
def test_a_step_that_cannot_be_stored_is_named_and_the_old_file_stays(step, named, tmp_path):
    path = tmp_path / "model.nc"
    path.write_text("earlier")
    chain = gg.Chain([("first", step), ("rest", gg.Multiquadric())]).fit(METRES, RATE)
    with pytest.raises(ValueError, match=f"step 'first'.*{named}.* cannot be saved"):
        chain.save(path)
    with pytest.raises(NotFittedError):
        gg.Kriging().save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_a_damaged_file_is_refused_or_still_right(tmp_path):
    whole, path = (FOLDER / "Triangulation.nc").read_bytes(), tmp_path / "model.nc"
    expected, refused = small_grid(gg.load(FOLDER / "Triangulation.nc")), []
    for place in np.random.default_rng(0).integers(len(whole), size=30):
        for content in (whole[:place], whole[:place] + b"\xa5" * 8 + whole[place + 8 :]):
            path.unlink(missing_ok=True)
            path.write_bytes(content)
            try:
                assert_same(small_grid(gg.load(path)), expected)
            except ValueError as error:
                refused.append(str(error))
    assert len(refused) > 30
    assert all("is damaged" in message for message in refused)


def test_other_files_get_their_own_advice(tmp_path):
    path = tmp_path / "model.nc"
    with pytest.raises(FileNotFoundError, match="does not exist"):
        gg.load(path)
    with pytest.raises(ValueError, match=r"is a grid.*--save-model"):
        gg.load(FOLDER / "Kriging_grid.nc")
    path.write_bytes((FOLDER / "Kriging.nc").read_bytes())
    with netCDF4.Dataset(path, "a") as file:
        file.geogrid_model_format = 99
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        gg.load(path)


@pytest.mark.parametrize(
    ("old", "new"),
    [("geogrid.Kriging", "geogrid.load"), ("geogrid.Kriging", "os.system"), ('"Matern"', '"eval"')],
)
def test_loading_builds_only_known_classes(old, new, tmp_path):
    contents = read_model(FOLDER / "Kriging.nc")
    description = json.loads(json.dumps(contents.description).replace(old, new))
    write_model(contents._replace(description=description), tmp_path / "model.nc", "Kriging")
    with pytest.raises(ValueError, match=r"does not build|not defined here"):
        gg.load(tmp_path / "model.nc")


if __name__ == "__main__":
    for case, fit in FROZEN.items():
        if not (FOLDER / f"{case}.nc").exists():
            fitted = fit()
            STORED["write_grid"](small_grid(fitted), FOLDER / f"{case}_grid.nc")
            fitted.save(FOLDER / f"{case}.nc")
