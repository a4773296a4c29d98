"""`geogrid geoid` on files of the simulated survey."""

import numpy as np
import pytest
import xarray as xr

from geogrid.cli import main
from geogrid.datasets import simulate_torsion_survey
from geogrid.geodesy.normal_gravity import normal_gradients

SURVEY = simulate_torsion_survey(real_geoid=False, stations=120)
CURVATURE = SURVEY.stations[["easting", "northing", "w_delta", "two_w_xy"]]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*options, stations=CURVATURE, control=SURVEY.control, **style):
        stations.to_csv("survey.csv", index=False, **style)
        control.to_csv("control.csv", index=False, **style)
        fixed = ["survey.csv", "--control", "control.csv", "--crs", "EPSG:23700", "-I", "2km"]
        return main(["geoid", *fixed, *options])

    return run


def geoid_error():
    table = xr.load_dataset("survey_geoid.nc").geoid.to_series().dropna().reset_index()
    assert len(table) > 150
    truth = SURVEY.truth((table.easting, table.northing))
    return np.sqrt(np.mean((table.geoid - truth.geoid) ** 2))


@pytest.mark.parametrize("method", ["collocation", "network"])
def test_both_methods(run, capsys, method):
    assert run("--method", method, stations=SURVEY.stations) == 0
    assert geoid_error() < 0.005
    output = capsys.readouterr()
    assert ("Using w_xz and w_yz at 120 stations" in output.out) == (method == "collocation")
    assert not output.err


def test_a_hungarian_spreadsheet_of_whole_gradients(run, tmp_path):
    """Y is east, the column is W_xy and not twice it, the geoid is in cm, and one is not known."""
    stations = CURVATURE.assign(two_w_xy=CURVATURE.two_w_xy / 2, sigma=2)
    stations["w_delta"] += normal_gradients(47.1)["w_delta"]
    stations.columns = ["EOV Y", "EOV X", "WΔ [E]", "Wxy [E]", "sigma"]
    control = SURVEY.control.assign(geoid=SURVEY.control.geoid * [100, 100, np.nan])
    control.columns = ["EOV Y", "EOV X", "N (cm)", 'ξ (")', "η (arcsec)"]
    style = {"sep": ";", "decimal": ",", "encoding": "utf-8-sig"}
    options = ["--remove-normal", "--plot", "geoid.png"]
    assert run(*options, stations=stations, control=control, **style) == 0
    assert geoid_error() < 0.005
    assert (tmp_path / "geoid.png").stat().st_size > 50_000


def test_files_without_headers(run):
    assert run("--method", "network", header=False, sep=" ") == 0
    assert geoid_error() < 0.005


@pytest.mark.parametrize(
    ("options", "files", "message"),
    [
        (["--method", "network"], {"control": SURVEY.control[:1]}, "at a second point"),
        ([], {"control": SURVEY.control.drop(columns="geoid")}, "no geoid height"),
        ([], {"control": SURVEY.control.drop(columns="eta")}, "--control-columns eta=COLUMN"),
        ([], {"control": SURVEY.control + [2e5, 0, 0, 0, 0]}, "too far to control"),  # noqa: RUF005
        ([], {"stations": CURVATURE.drop(columns="w_delta")}, "no column for w_delta"),
        ([], {"stations": CURVATURE.set_axis(["y", "x", "wd", "2wxy"], axis=1)}, "the reverse"),
        ([], {"stations": CURVATURE.rename(columns={"w_delta": "wd [mGal]"})}, "unknown unit"),
        ([], {"stations": CURVATURE.assign(sigma_w_delta=2)}, "all its sigmas, or none"),
        (["--method", "network"], {"stations": SURVEY.stations.iloc[:, :4]}, "needs w_delta"),
        (["-o", "control.csv"], {}, "would overwrite"),
    ],
)
def test_mistakes_are_named(run, capsys, tmp_path, options, files, message):
    assert run(*options, **files) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "survey_geoid.nc").exists()
