"""Slip on faults against Okada's table, closed forms, finite differences and cutde."""

import json
from dataclasses import replace

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from geogrid.geodesy.surface import EARTH_RADIUS, Surface
from geogrid.model.faults.dislocations import Dislocations, elements_at
from geogrid.model.faults.fault import Fault, from_geojson, to_geojson
from geogrid.model.faults.interface import Megathrust
from geogrid.model.faults.sections import FaultSections
from geogrid.model.faults.sums import POINT
from geogrid.model.frames import AXES, derivatives

KM = 1e3
SLOPES = derivatives(AXES)
PLANE = Surface.around(None, (np.array([-KM, KM]), np.array([-KM, KM])))
SPHERE = Surface.around("EPSG:4326", (np.array([179.0, 181.0]), np.array([59.0, 61.0])))
GEOD = pyproj.Geod(a=EARTH_RADIUS, f=0)
BENT = np.array([[-40, -10], [0, 0], [25, 30]]) * KM


def curtains(faults, depth=10 * KM, surface=PLANE, size=np.inf):
    sections = FaultSections(surface, faults, size)
    count = len(sections)
    return sections.curtains(np.arange(count), np.full(count, depth), np.zeros((count, 2), bool))


def motion(dislocations, x, y, channels=AXES, surface=PLANE):
    """Of all groups together, (channels, sites, cases)."""
    sites = surface.sites(np.broadcast_arrays(*np.atleast_1d(x, y)))
    shape = -1, dislocations.slips.shape[1], len(channels), len(sites)
    return dislocations.response(sites, channels).reshape(shape).sum(axis=0).transpose(1, 2, 0)


def respond(fault, x, y, channels=AXES, depth=10 * KM, surface=PLANE):
    return motion(curtains([fault], depth, surface), x, y, channels, surface)


def by_cutde(x, y, corners, slip):
    """The motion, (3, sites), of triangles whose normal's side moves by a Cartesian vector."""
    from cutde import halfspace

    normal = np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1))
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    along = np.cross([0, 0, 1], normal) / np.hypot(*normal[:, :2].T)[:, None]
    slips = np.stack([along, np.cross(normal, along), normal], axis=1) @ slip
    green = halfspace.disp_matrix(np.column_stack([x, y, 0 * x]), corners.copy(), 0.25)
    return np.einsum("nctk,tk->cn", green, slips)


def rectangle(half_length, top, bottom, dip):
    """Two triangles below the x axis, with normals into the hanging wall."""
    run, ends = 1 / np.tan(np.radians(dip)) if dip < 90 else 0, (-half_length, half_length)
    a, b, c, d = ([x, -z * run, -z] for z in (top, bottom) for x in ends)
    return np.array([[a, c, b], [b, c, d]])


def eastward(half_length, **properties):
    """A straight fault along the x axis, which dips to the south."""
    return Fault("straight", [[[-half_length, 0], [half_length, 0]]], **properties)


def test_okadas_table_2_from_point_sources():
    dip, cells = np.radians(70), (np.arange(200) + 0.5) / 200
    x, up_dip = (axis.ravel() for axis in np.meshgrid(3 * KM * cells, 2 * KM * cells))
    points = elements_at(PLANE.sites((x, up_dip * np.cos(dip))), np.full(x.size, np.pi / 2))
    points["depth"], points["dip"] = 4 * KM - up_dip * np.sin(dip), dip
    points["kind"], points["area"] = POINT, 6 * KM**2 / x.size
    patch = Dislocations(points, np.tile(np.eye(2, 3), (x.size, 1, 1)), np.zeros(x.size, int))
    found = motion(patch, 2 * KM, 3 * KM, (*AXES, *SLOPES))[:, 0].T * np.repeat([1, KM], [3, 6])
    strike = [-8.689, -4.298, -2.747, -1.220, 0.2470, -8.191, -0.5814, -5.175, 0.2945]
    reverse = [-4.682, -35.27, -35.64, -8.867, -0.1519, 4.057, -10.35, 4.088, 2.626]
    assert_allclose(1e3 * found, [strike, reverse], rtol=5e-4)  # he prints four digits


def test_a_long_fault_gives_the_arctangent_and_its_slope():
    y, depth = np.linspace(-80, 80, 17) * KM, 10 * KM
    value, slope = respond(eastward(1e11), 0.0, y, ("east", "east/north"))[..., 0]
    assert_allclose(value, -np.arctan(y / depth) / np.pi, atol=1e-6)
    assert_allclose(slope, -depth / (y**2 + depth**2) / np.pi, rtol=1e-4)


@pytest.mark.parametrize("dip", [10, 45, 90])
def test_far_from_a_long_fault_the_hanging_wall_moves_by_the_heave_and_does_not_rise(dip):
    hanging, foot = respond(eastward(1e14, dip=dip, rake=90), 0.0, [-1e9, 1e9]).transpose(1, 2, 0)
    assert_allclose(hanging - foot, [[1, 0, 0], [0, np.cos(np.radians(dip)), 0]], atol=1e-3)


def test_strain_gathers_above_the_locked_edge_down_dip_of_the_trace():
    y = np.linspace(-40, 40, 81) * KM
    shear = respond(eastward(1e9, dip=45), 0.0, y, ("east/north",))[0, :, 0]
    assert y[shear.argmin()] == -10 * KM


@pytest.mark.parametrize("dip", [8, 40, 89, 90])
def test_a_strip_and_its_gradients_agree_with_cutde(dip):
    x, y = np.random.default_rng(0).uniform(-60 * KM, 60 * KM, (2, 40))
    sections, angle = FaultSections(PLANE, [eastward(20 * KM, dip=dip)], np.inf), np.radians(dip)
    strips = [sections.strips(np.zeros(1, int), np.array([depth * KM])) for depth in (5, 15)]
    found = np.subtract(*(motion(own, x, y, (*AXES, *SLOPES)) for own in strips))
    corners = rectangle(20 * KM, 5 * KM, 15 * KM, dip)
    for case, slip in enumerate(np.array([[1, 0, 0], [0, np.cos(angle), np.sin(angle)]])):
        assert_allclose(found[:3, :, case], by_cutde(x, y, corners, slip), atol=1e-9)
        steps = [
            by_cutde(x + dx, y + dy, corners, slip) - by_cutde(x - dx, y - dy, corners, slip)
            for dx, dy in np.eye(2) / 2
        ]
        assert_allclose(found[3:, :, case], np.stack(steps, axis=1).reshape(6, -1), atol=1e-11)


def test_a_curtain_agrees_with_cutde_for_strike_slip_and_shortening():
    x, y = np.random.default_rng(0).uniform(-60 * KM, 60 * KM, (2, 40))
    upper, lower = (respond(eastward(20 * KM), x, y, depth=depth * KM) for depth in (5, 15))
    for case, slip in enumerate(np.eye(2, 3)):
        expected = by_cutde(x, y, rectangle(20 * KM, 5 * KM, 15 * KM, 90), slip)
        assert_allclose((upper - lower)[..., case], expected, atol=1e-9)


@pytest.mark.parametrize("dip", [15, 45, 70])
def test_a_long_dipping_fault_is_a_step_less_its_locked_part_as_in_a_block_model(dip):
    y, angle = np.linspace(-61, 61, 20) * KM, np.radians(dip)
    found = respond(eastward(1e9, dip=dip), 0.0, y)
    for case, slip in enumerate([[1, 0, 0], [0, np.cos(angle), np.sin(angle)]]):
        locked = by_cutde(0 * y, y, rectangle(1e8, 0, 10 * KM, dip), np.array(slip))
        step = -np.outer(slip[:2], np.sign(y)) / 2
        assert_allclose(found[:2, :, case], step - locked[:2], atol=1e-3)


@pytest.mark.parametrize("azimuth", [180, 130])
def test_an_interface_agrees_with_backward_slip_by_cutde(azimuth):
    x, y = np.random.default_rng(0).uniform([[-150], [-250]], [[150], [-20]], (2, 60)) * KM
    corners, dip = rectangle(80 * KM, 6 * KM, 35 * KM, 15), np.radians(15)
    vertices, triangles = corners.reshape(6, 3) * [1, 1, -1], np.arange(6).reshape(2, 3)
    mesh = Megathrust(PLANE, "plane", vertices, triangles, np.arange(2), 30.0, azimuth, [])
    east, north = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    dragged = np.array([east, north, north * np.tan(dip)])
    expected = by_cutde(x, y, corners, 30 * dragged / np.linalg.norm(dragged))
    assert_allclose(motion(mesh.dislocations, x, y)[..., 0], expected, atol=0.02 * 30)
    assert_allclose(mesh.area.sum(), 160 * 29 * KM**2 / np.sin(dip))


@pytest.mark.parametrize("dip", [15, 60, 90])
def test_gradients_on_the_trace_its_ends_and_its_prolongation(dip):
    edge = -10 / np.tan(np.radians(dip))
    x, y = KM * np.reshape(np.meshgrid([-50, -20, 0, 20, 33], [0, edge, 17, -90]), (2, -1))
    fault = eastward(20 * KM, dip=dip)
    steps = [
        (respond(fault, x + dx, y + dy) - respond(fault, x - dx, y - dy)) / 2
        for dx, dy in np.eye(2)
    ]
    expected = np.stack(steps, axis=1).reshape(6, -1, 2)
    assert_allclose(respond(fault, x, y, SLOPES), expected, atol=1e-12, equal_nan=False)


@pytest.mark.parametrize("reach", [60 * KM, 9000 * KM])
def test_gradients_on_the_sphere_are_covariant(reach):
    fault = Fault("across 180°", [[[179.5, 59.8], [-179.9, 60], [-179.6, 60.4]]], dip=50)
    azimuth, distance = np.random.default_rng(2).uniform(0, [[360], [reach]], (2, 30))
    lon, lat, _ = GEOD.fwd(np.full(30, 180), np.full(30, 60), azimuth, distance)
    step = reach * 1e-5

    def carried(heading, length):
        """The motion a step away, in axes that were carried there along the great circle."""
        *there, back = GEOD.fwd(lon, lat, np.full(30, heading), np.full(30, length))
        east, north, up = respond(fault, *there, surface=SPHERE)
        turned = (east + 1j * north) * np.exp(1j * np.radians(back + 180 - heading))[:, None]
        return np.array([turned.real, turned.imag, up])

    steps = [(carried(way, step) - carried(way + 180, step)) / (2 * step) for way in (90, 0)]
    expected = np.stack(steps, axis=1).reshape(6, -1, 2)
    found = respond(fault, lon, lat, SLOPES, surface=SPHERE)
    assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("centre", [(180, 0), (20, 90)])
def test_a_small_fault_on_the_sphere_moves_as_on_the_plane(centre):
    chart = pyproj.Proj(proj="stere", lon_0=centre[0], lat_0=centre[1], R=EARTH_RADIUS)
    x, y = np.random.default_rng(3).uniform(-60 * KM, 60 * KM, (2, 30))
    flat = respond(Fault("flat", [BENT], dip=35), x, y)
    fault = Fault("round", [np.transpose(chart(*BENT.T, inverse=True))], dip=35)
    lon, lat = chart(x, y, inverse=True)
    east, north, up = respond(fault, lon, lat, surface=SPHERE)
    turn = np.radians(chart.get_factors(lon, lat).meridian_convergence)
    horizontal = (east + 1j * north) * np.exp(1j * turn)[:, None]
    assert_allclose([horizontal.real, horizontal.imag, up], flat, atol=1e-4)


def test_nothing_moves_at_the_antipode():
    fault = Fault("equator", [[[-0.5, 0], [0.5, 0]]], dip=30)
    far = respond(fault, [180, 179.99, 180], [0.0, 0, 0.1], (*AXES, *SLOPES), surface=SPHERE)
    assert np.abs(far[:3]).max() < 1e-5
    assert np.abs(far[3:]).max() < 1e-9


def test_slip_to_the_surface_is_finite_on_the_trace():
    on_trace = respond(Fault("bent", [BENT], dip=40), *BENT.T, (*AXES, *SLOPES), depth=1.0)
    assert np.isfinite(on_trace).all()


@pytest.mark.parametrize("surface", [PLANE, SPHERE])
def test_the_dip_direction_and_not_the_order_of_the_points_tells_the_side(surface):
    trace = BENT / (100 * KM) + [180, 60] if surface.geographic else BENT
    x, y = 1.001 * trace.T
    right = respond(Fault("right", [trace], dip=40), x, y, surface=surface)
    for points in (trace, trace[::-1]):
        stated = Fault("stated", [points], dip=40, dip_direction=135)
        assert_allclose(respond(stated, x, y, surface=surface), right, atol=1e-12)


def test_sections_describe_and_add_up_to_their_fault():
    faults = [eastward(45 * KM, dip=60), Fault("two", [BENT[:2], BENT[1:]])]
    cut = FaultSections(PLANE, faults, 30 * KM)
    assert_array_equal(cut.fault, [0, 0, 0, 1, 1])
    assert_array_equal(cut.segment, [0, 0, 0, 1, 2])
    assert_allclose(np.degrees(cut.dip), [60, 60, 60, 90, 90])
    assert_allclose(cut.chords["middle"][:3, 0] / KM, [-30, 0, 30], atol=1e-9)
    assert_allclose(cut.length / KM, [30, 30, 30, np.hypot(40, 10), np.hypot(25, 30)])
    parts = motion(curtains(faults[:1], size=30 * KM), *BENT.T)
    assert_allclose(parts, respond(faults[0], *BENT.T), atol=1e-12)


def test_only_an_end_that_leaves_the_network_and_meets_no_fault_is_open():
    stations = PLANE.sites(np.random.default_rng(4).uniform(-100 * KM, 100 * KM, (2, 200)))
    traces = [[-120, 0], [0, 0]], [[0, 30], [110, 30]], [[115, 30], [150, 30]]
    faults = [Fault("straight", [KM * np.array(trace)]) for trace in traces]
    is_open = FaultSections(PLANE, faults, np.inf).open_ends(stations.position)
    assert is_open.tolist() == [[True, False], [False, False], [False, True]]


def test_the_field_is_the_response_times_the_slips_at_any_height():
    rng = np.random.default_rng(5)
    solid = replace(SPHERE, solid=True)
    faults = [Fault("a", [BENT / 1e5 + [180, 60]], dip=30), eastward(1.0)]
    cut = curtains(faults, 12 * KM, solid, 40 * KM)
    points = rng.uniform([[179], [59], [0]], [[181], [61], [3000]], (3, 1700))
    response = cut.response(SPHERE.sites(points), ("north/east", "up", "up/north", "east"))
    slips = rng.normal(size=len(response))
    channels = ("north/east", "scalar", "scalar/north", "east", "east/up")
    field = cut.field(slips, solid.sites(points), channels)
    assert_allclose(field[:4].ravel(), slips @ response, rtol=1e-6, atol=1e-13)
    assert not field[4].any()


def test_a_fault_without_a_dip_leans_as_its_rake_suggests():
    dips = [eastward(KM, rake=rake).assumed_dip for rake in (None, 0, 180, 90, -90, 270)]
    assert_allclose(dips, [90, 90, 90, 45, 50, 50])


def test_geojson_keeps_every_digit():
    faults = [
        Fault("Düzce", [BENT / 7, BENT / 3], 61.1, 10, -170, 1 / 3, 9e3, 0, 0.1, "7"),
        eastward(0.1),
    ]
    restored = from_geojson(json.loads(json.dumps(to_geojson(faults))))
    for before, after in zip(faults, restored, strict=True):
        np.testing.assert_equal(vars(after), vars(before))


@pytest.mark.parametrize(
    "wrong", [{"dip": 0}, {"dip": 120}, {"creep": 2}, {"slip_rate": -1}, {"rake": np.nan}]
)
def test_an_impossible_property_names_its_fault(wrong):
    with pytest.raises(ValueError, match=f"'straight' has a {next(iter(wrong))} of"):
        eastward(KM, **wrong)


@pytest.mark.parametrize(
    ("surface", "centre", "span"),
    [
        (PLANE, (0, 0), (500 * KM, 300 * KM)),
        (PLANE, (0, 0), (500 * KM, 0)),
        (SPHERE, (180, 60), (8, 4)),
        (SPHERE, (0, 86), (180, 3)),
        (SPHERE, (0, 0), (180, 80)),
    ],
)
def test_interpolating_distant_faults_changes_less_than_a_millionth(surface, centre, span):
    rng = np.random.default_rng(6)
    starts, points = (centre + span * rng.uniform(-1, 1, (count, 2)) for count in (30, 16_000))
    steps = rng.uniform(-0.1, 0.1, (30, 3, 2)) * (5 if surface.geographic else span[0])
    faults = [
        Fault("random", [start + step], dip=dip)
        for start, step, dip in zip(starts, steps, rng.choice([5, 30, 90], 30), strict=True)
    ]
    cut, sites = curtains(faults, 500.0, surface), surface.sites(points.T)
    slips, channels = rng.normal(size=60), (*AXES, *SLOPES)
    exact = (slips @ cut.response(sites, channels)).reshape(len(channels), -1)
    error = np.abs(cut.field(slips, sites, channels) - exact).max(axis=1)
    assert (error < 1e-6 * np.abs(exact).max(axis=1)).all()
