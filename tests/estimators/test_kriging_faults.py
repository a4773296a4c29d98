"""Kriging with a fault map, on simulated faults whose slip is known."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from block_models import block_model
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import geogrid as gg

RATE, DEPTH = 20.0, 10e3
ESTIMATED = "slip_rate", "locking_depth", "creep"
RNG = np.random.default_rng(0)
POINTS = tuple(RNG.uniform(-80e3, 80e3, (2, 70)))
NOISE = RNG.normal(0, 0.2, (2, 70))
CHECK = tuple(RNG.uniform(-60e3, 60e3, (2, 150)))


def velocity(easting):
    """Right-lateral slip below the locking depth, on the line easting = 0."""
    return np.array([0 * easting, -RATE / np.pi * np.arctan(easting / DEPTH)])


DATA = tuple(velocity(POINTS[0]) + NOISE)


def fault_map(*traces, **properties):
    features = [
        {
            "type": "Feature",
            "properties": {"name": f"fault {number}", **properties},
            "geometry": {"type": "LineString", "coordinates": np.asarray(trace).tolist()},
        }
        for number, trace in enumerate(traces)
    ]
    return {"type": "FeatureCollection", "features": features}


LONG = [(0, -3e6), (0, 3e6)]  # the arctangent is that of a fault with no ends


@pytest.fixture(scope="module")
def fitted():
    return gg.Kriging(fault_map=fault_map(LONG, rake=180, slip_rate=14)).fit(
        POINTS, DATA, sigma=0.2
    )


def test_the_slip_the_depth_and_the_peak_come_back(fitted):
    slip = fitted.fault_slip().squeeze()
    assert slip["name"] == "fault 0"
    assert slip.seen
    assert slip.explained > 0.9
    assert abs(slip.slip_rate - RATE) < 3 * slip.slip_rate_std < 0.4 * RATE
    assert abs(abs(slip.rake) - 180) < 5
    assert abs(slip.locking_depth - DEPTH) < 3 * slip.locking_depth_std < 0.4 * DEPTH
    assert_allclose(slip.moment_rate, 3e10 * 6e6 * slip.locking_depth * slip.slip_rate / 1e3)
    peak = fitted.strain((0, 0))
    assert_allclose(peak.max_shear, 1e6 * RATE / (2 * np.pi * DEPTH), rtol=0.08)


def test_traces_alone_help_and_the_map_needs_no_unit_of_its_own():
    truth = -1e6 * RATE / (2 * np.pi) * DEPTH / (CHECK[0] ** 2 + DEPTH**2)
    in_metres = tuple(component / 1e3 for component in DATA)

    def error(**options):
        model = gg.Kriging(units="m/yr", **options).fit(POINTS, in_metres, sigma=2e-4)
        return np.sqrt(np.mean((model.strain(CHECK).exy.values - truth) ** 2))

    assert error(fault_map=fault_map(LONG)) < 0.7 * error()


def test_random_traces_over_a_smooth_field_do_no_harm():
    def field(easting, northing):
        return 5 * np.array([np.sin(northing / 4e4), np.cos(easting / 5e4 + northing / 7e4)])

    starts = np.random.default_rng(1).uniform(-7e4, 7e4, (12, 1, 2))
    traces = starts + np.random.default_rng(2).normal(0, 2e4, (12, 2, 2))
    plain, mapped = (
        gg.Kriging(fault_map=faults).fit(POINTS, tuple(field(*POINTS) + NOISE), sigma=0.2)
        for faults in (None, fault_map(*traces, rake=0, slip_rate=5))
    )
    errors = [np.sqrt(np.mean((m.predict(CHECK) - field(*CHECK)) ** 2)) for m in (plain, mapped)]
    assert errors[1] < 1.1 * errors[0]
    slip = mapped.fault_slip()
    assert slip.explained < 0.1
    assert (slip.slip_rate < 2 * slip.slip_rate_std).all()  # Those not seen show the map's rate.
    assert "a major fault or interface may be missing" in slip.notes


def test_a_fault_that_no_station_sees_is_its_prior():
    remote = [(1.6e5, 1.6e5), (1.62e5, 1.6e5)]
    faults = fault_map(LONG, remote, rake=180, slip_rate=RATE)
    slip = gg.Kriging(fault_map=faults).fit(POINTS, DATA, sigma=0.2).fault_slip()
    assert slip.seen.values.tolist() == [True, False]
    assert slip.slip_rate[1] == slip.mapped_rate[1] == RATE


def test_creep_reaches_the_surface():
    step = tuple(np.array([0 * POINTS[0], -RATE / 2 * np.sign(POINTS[0])]) + NOISE)
    model = gg.Kriging(fault_map=fault_map(LONG, rake=180, creep=1)).fit(POINTS, step, sigma=0.2)
    assert_allclose(model.predict(([-100, 100], 0))[1], [RATE / 2, -RATE / 2], atol=0.5)
    assert model.fault_slip().moment_rate == 0
    on_trace = model.strain((0, np.arange(-4e4, 4e4, 1e4)))
    assert max(abs(on_trace.exy).max(), on_trace.exy_std.max()) < 2500  # at the sections' tips


def test_the_grid_can_be_made_again_and_agrees_with_points(fitted):
    grid = fitted.grid(shape=(560, 560), uncertainty=False)  # enough nodes for the fast sum
    some = grid.isel(easting=slice(None, None, 43), northing=slice(None, None, 43))
    again = gg.Kriging(**json.loads(grid.parameters)).fit(POINTS, DATA, sigma=0.2)
    for model in (again, pickle.loads(pickle.dumps(fitted))):
        assert_allclose(model.grid(like=some).exy, some.exy, atol=1e-4 * abs(some.exy).max())
    xr.testing.assert_allclose(again.fault_slip(), fitted.fault_slip())


def test_many_patches_give_the_slip_of_the_dense_solver(fitted):
    parameters, generator = (
        json.loads(fitted.grid(shape=(2, 2)).parameters),
        np.random.default_rng(3),
    )
    points = tuple(generator.uniform(-80e3, 80e3, (2, 1200)))
    data = tuple(velocity(points[0]) + generator.normal(0, 0.2, (2, 1200)))
    dense, patches = (
        gg.Kriging(**parameters | {"solver": solver}).fit(points, data, sigma=0.2)
        for solver in ("dense", "patches")
    )
    assert len(patches._fit.solution.root.all_leaves()) > 4
    exact, blended = dense.fault_slip(), patches.fault_slip()
    assert abs(blended.slip_rate - exact.slip_rate) < exact.slip_rate_std
    assert 0.9 < blended.slip_rate_std / exact.slip_rate_std < 1.5
    assert_allclose(blended.explained, exact.explained, atol=0.01)


def test_windows_draws_and_folds(fitted):
    parameters = json.loads(fitted.grid(shape=(2, 2)).parameters)
    for resolution in (None, 3e4):
        strain = fitted.strain(([0, 2e4], 0), resolution=resolution)
        draws = fitted.sample_strain(([0, 2e4], 0), 2000, resolution=resolution, random_state=0)
        assert_allclose(draws.exy.std("draw"), strain.exy_std, rtol=0.06)
    assert 0.6 < gg.cross_validate(gg.Kriging(**parameters), POINTS, DATA, sigma=0.2).msdr < 1.4


def test_on_the_sphere_with_the_vertical_and_in_any_frame():
    degrees = 180 + POINTS[0] / 111.195e3, POINTS[1] / 111.195e3
    model = gg.Kriging(crs=4326, fault_map=fault_map([(180, -25), (180, 0), (180, 25)], rake=180))
    rates = []
    for offset in (0, 30):
        east = DATA[0] + offset * np.cos(np.radians(degrees[1]))  # a rotation about the pole
        model.fit(degrees, (east, DATA[1], NOISE[0][::-1]), sigma=0.2)
        rates.append(model.fault_slip().slip_rate.item())
    assert_allclose(rates, rates[0], rtol=1e-3)
    assert_allclose(rates[0], RATE, rtol=0.15)


def test_the_moment_rate_of_an_area(fitted):
    """Across the fault it is μ H L times the step in velocity, and in a uniform field 2 μ H A e."""
    box = shapely.box(-6e4, -5e4, 6e4, 5e4)
    result = fitted.moment_rate(box, thickness=DEPTH)
    step = 2 * abs(velocity(6e4)[1]) / 1e3
    assert_allclose(result.moment_rate, 3e10 * DEPTH * 1e5 * step, rtol=0.03)
    assert 0 < result.moment_rate_std < 0.03 * result.moment_rate
    uniform = gg.Triangulation().fit(POINTS, (3e-5 * POINTS[0], 1e-5 * POINTS[1]), sigma=1e-3)
    disc = shapely.Point(0, 0).buffer(3e4)
    assert_allclose(uniform.moment_rate(disc).moment_rate, 6e10 * 15e3 * disc.area * 40e-9, 0.01)
    with pytest.raises(ValueError, match="within the network"):
        uniform.moment_rate(shapely.box(0, 0, 3e5, 3e5))


def test_the_area_of_a_polygon_on_the_sphere():
    degrees = 30 + POINTS[0] / 5e3, 50 + POINTS[1] / 8e3
    model = gg.ElasticSpline(crs=4326).fit(degrees, DATA, sigma=0.2)
    area = 6_371_008.8**2 * np.radians(20) * np.ptp(np.sin(np.radians([45, 55])))
    assert_allclose(model.moment_rate(shapely.box(20, 45, 40, 55)).area, area, rtol=0.005)


@pytest.mark.parametrize("rates", [False, True])
def test_the_errors_of_simulated_block_models_are_honest(rates):
    tables = []
    for seed in range(8):
        blocks = block_model(seed, rates)
        model = gg.Kriging(fault_map=blocks.fault_map).fit(blocks.places, blocks.data, sigma=0.4)
        truth = {f"true_{name}": getattr(blocks, name) for name in ESTIMATED}
        tables.append(model.fault_slip().to_dataframe().assign(**truth))
    table = pd.concat(tables).query("true_slip_rate > 0")
    errors = {name: table[name] - table[f"true_{name}"] for name in ESTIMATED}
    for name, error in errors.items():
        assert np.mean(abs(error) < 2 * table[f"{name}_std"]) >= 0.85
    assert 0.7 < np.linalg.norm(table.slip_rate_std) / np.linalg.norm(errors["slip_rate"]) < 1.4


def test_creep_is_found_and_is_not_stored():
    step = np.array([0 * POINTS[0], -RATE / 2 * np.sign(POINTS[0])])
    data = tuple(0.3 * velocity(POINTS[0]) + 0.7 * step + NOISE)
    faults = fault_map([(0, -8e4), (0, 8e4)], rake=180)  # the map ends where the network does
    slip = gg.Kriging(fault_map=faults).fit(POINTS, data, sigma=0.2).fault_slip().squeeze()
    assert abs(slip.slip_rate - RATE) < 2 * slip.slip_rate_std < 0.5 * RATE
    assert abs(slip.creep - 0.7) < 0.15
    assert_allclose(slip.slip_deficit_rate, slip.slip_rate * (1 - slip.creep))


@pytest.mark.parametrize(
    ("stated", "is_wrong"),
    [({"slip_rate": 19}, False), ({"slip_rate": 4}, True), ({"rake": 0}, True)],
)
def test_a_rate_or_a_sense_that_the_data_contradict_is_marked(stated, is_wrong):
    faults = fault_map([(0, -9e4), (0, 9e4)], **{"rake": 180, "id": 7} | stated)
    model = gg.Kriging(fault_map=faults, fault_fields={"locking_depth": DEPTH})
    slip = model.fit(POINTS, DATA, sigma=0.2).fault_slip().squeeze()
    assert (slip.contradicted, slip["id"], slip.locking_depth) == (is_wrong, "7", DEPTH)
    assert abs(slip.slip_rate - RATE) < 2 * slip.slip_rate_std


def test_the_record_of_an_earlier_release_still_fits(fitted):
    weights = {"mapped rates": 1.2, "locking depth": 9e3, "section length": 25e3, "spread": 3.0}
    parameters = json.loads(fitted.grid(shape=(2, 2)).parameters)
    parameters["fault_map"]["fitted"] = weights
    del parameters["interfaces"]
    slip = gg.Kriging(**parameters).fit(POINTS, DATA, sigma=0.2).fault_slip()
    assert abs(slip.slip_rate - RATE) < 2 * slip.slip_rate_std


def test_a_megathrust_is_left_out_with_a_note():
    faults = fault_map(LONG, [(9e4, -1e5), (9e4, 1e5)], rake=180)
    faults["features"][1]["properties"] |= {"name": "Hikurangi Subduction Interface", "dip": 0}
    slip = gg.Kriging(fault_map=faults).fit(POINTS, DATA, sigma=0.2).fault_slip()
    assert slip.sizes["fault"] == 1
    assert "interfaces=" in slip.notes
    del faults["features"][0]
    with pytest.warns(UserWarning, match="adds nothing.*interfaces="):
        gg.Kriging(fault_map=faults).fit(POINTS, DATA, sigma=0.2)


def test_a_profile_shows_the_model_its_stations_and_the_trace(fitted):
    ax = gg.plot.profile(fitted, (-6e4, 0), (6e4, 0), width=4e4, ax=Figure().subplots())
    model, stations, trace = (line.get_xydata().T for line in ax.lines)
    assert_allclose(model[1], fitted.predict((1e3 * model[0] - 6e4, 0))[1])
    assert_allclose(stations[1], DATA[1][abs(POINTS[1]) <= 2e4])
    assert_allclose(trace[0], 60)


def test_the_slower_of_two_traces_of_one_fault_is_not_given_a_small_error():
    faults = fault_map([(0, -9e4), (0, 9e4)], [(2e3, -5e4), (3e3, 5e4)], rake=180)
    slip = gg.Kriging(fault_map=faults).fit(POINTS, DATA, sigma=0.2).fault_slip()
    assert not slip.seen[1]
    assert slip.slip_rate_std[1] > RATE / 4


def test_without_a_map_there_is_no_table():
    with pytest.raises(ValueError, match="fault_map="):
        gg.Kriging().fit(POINTS, DATA).fault_slip()


@pytest.mark.parametrize(("name", "target"), [("iran", 21.7), ("norcal", 14.4)])
def test_simulated_networks_with_imperfect_maps(data_file, name, target):
    table = pd.read_csv(data_file(f"simulated/{name}_stations.csv")).to_numpy()
    truth = xr.load_dataset(data_file(f"simulated/{name}_truth.nc")).stack(node=[...])
    truth = truth.isel(node=np.flatnonzero(truth.scored))
    model = gg.Kriging(fault_map=data_file(f"simulated/{name}_faults.geojson"))
    model.fit(table[:, :2], table[:, 2:4], sigma=table[:, 4:])
    places, names = (truth.easting.values, truth.northing.values), ["exx", "eyy", "exy"]
    strain = model.strain(places, uncertainty=False)
    error = strain[names].to_array().values - truth[names].to_array().values
    assert np.sqrt(np.mean([1, 1, 2] @ error**2)) <= target
    some = tuple(axis[:: 7 if name == "norcal" else 47] for axis in places)
    std = model.strain(some)[[f"{n}_std" for n in names]]
    stated, actual = (np.mean([1, 1, 2] @ a**2) for a in (std.to_array().values, error))
    assert 0.75 < np.sqrt(stated / actual) < 1.4


@pytest.mark.parametrize("drawn", [1, -1])
def test_the_data_choose_the_side_of_a_dipping_fault(drawn):
    """The motion of an edge dislocation: a thrust that dips 30° east, below 13 km."""
    rng, dip, depth = np.random.default_rng(0), np.radians(30), 13e3
    x, y = rng.uniform(-80e3, 80e3, (2, 80))
    z = (x - depth / np.tan(dip)) / depth
    east = -20 / np.pi * (np.cos(dip) * np.arctan(z) + (np.sin(dip) - z * np.cos(dip)) / (1 + z**2))
    trace = {"type": "LineString", "coordinates": [[0, -1e6], [0, 1e6]][::drawn]}
    fault = {"type": "Feature", "properties": {"dip": 30, "rake": 90}, "geometry": trace}
    noisy = tuple(np.array([east, 0 * x]) + rng.normal(0, 0.2, (2, 80)))
    slip = gg.Kriging(fault_map=fault).fit((x, y), noisy, sigma=0.2).fault_slip()
    assert f"the data put {int(drawn < 0)} to the left" in slip.notes
    assert slip.slip_rate.item() == pytest.approx(20, rel=0.15)
