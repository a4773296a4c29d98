"""What is the same for every format: the look vector, sign, unit, CRS, masks and summary."""

import numpy as np
import pytest
import rasterio

from geogrid.io.insar import parse_track, read_insar, read_track

KNOWN = {"positive": "towards", "units": "mm/yr"}


@pytest.fixture
def path(scene):
    return scene.geotiff("asc.tif", scene.values)


def test_the_satellite_is_to_the_left_of_its_path_as_the_ground_sees_it(path, scene):
    rng = np.random.default_rng(0)
    incidence, heading = rng.uniform(15, 60, (4, 5)), rng.uniform(-180, 360, (4, 5))
    look = np.transpose(read_track(path, incidence=incidence, heading=heading).observation.look)
    angle = np.radians(heading.ravel())
    flight = np.column_stack([np.sin(angle), np.cos(angle), 0 * angle])
    np.testing.assert_allclose(np.sum(look * flight, axis=1), 0, atol=1e-12)
    np.testing.assert_allclose(np.cross(flight, look)[:, 2], np.sin(np.radians(incidence.ravel())))
    np.testing.assert_allclose(np.degrees(np.arccos(look[:, 2])), incidence.ravel())
    by_azimuth = read_track(path, incidence=incidence, azimuth=90 - heading).observation.look
    np.testing.assert_allclose(by_azimuth, look.T)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "found no incidence and no heading"),
        ({"incidence": 39}, r"found no heading\..*heading=-12"),
        ({"incidence": 39, "heading": -12, "azimuth": 102}, "not more"),
        ({"incidence": 39, "look": (0, 0, 1)}, "not more"),
        ({"incidence": 39, "heading": -12, "looking": "up"}, "'left' or 'right'"),
        ({"incidence": 0.68, "heading": -0.2}, "radians"),
        ({"incidence": 102, "azimuth": 39}, "102° is impossible"),
        ({"look": (0.6, 0.1, -0.79)}, "points down.*Reverse"),
        ({"look": (-0.6, -0.1, 0.5)}, "length 0.787, not 1"),
        ({"look": (0.6, 0.8)}, "east, north and up"),
        ({"look": (0, 0, 0)}, "Nothing is left.*no look direction"),
    ],
)
def test_a_missing_or_impossible_look_direction(path, options, message):
    with pytest.raises(ValueError, match=rf"asc\.tif: .*{message}"):
        read_insar(path, **options)


def test_a_heading_given_as_an_azimuth_is_noticed(path):
    with pytest.warns(UserWarning, match="heading was not given as an azimuth"):
        read_insar(path, incidence=39, azimuth=-12, **KNOWN)


def test_a_heading_in_radians_is_noticed(path):
    with pytest.warns(UserWarning, match="may be radians"):
        read_insar(path, incidence=39, heading=np.radians(-168), **KNOWN)


def test_pixels_without_a_look_direction_are_left_out_and_counted(scene):
    path = scene.geotiff("wide.tif", np.arange(1, 201).reshape(10, 20))
    look = np.multiply.outer(scene.look, np.ones((10, 20)))
    look[:, 0, :3] *= (0, np.nan, 0.5)
    track = read_track(path, look=look, **KNOWN)
    np.testing.assert_array_equal(track.observation.values, np.arange(4, 201))
    assert "2 with no look direction, 1 with an impossible look vector" in track.notes[0]
    assert track.warnings == ["Left out 3 pixels with no usable look vector."]
    incidence = scene.geotiff("inc.tif", 39 * (np.arange(200).reshape(10, 20) >= 50))
    assert read_track(path, incidence=incidence, heading=-12).observation.values[0] == 51


def test_a_sign_or_unit_is_never_assumed_in_silence(path, scene):
    with pytest.warns(UserWarning, match="sign is not stated"):
        scene.check(read_insar(path, look=scene.look, units="mm"))
    with pytest.warns(UserWarning, match="No unit is stated"):
        scene.check(read_insar(path, look=scene.look, positive="away"), scale=-1)


@pytest.mark.parametrize(
    ("units", "to_units", "result", "scale"),
    [("m/year", None, "mm/yr", 1000), ("cm", None, "mm", 10), ("mm/yr", "m/yr", "m/yr", 0.001)],
)
def test_values_and_sigmas_are_converted(path, scene, units, to_units, result, scale):
    track = read_track(path, look=scene.look, sigma=2, units=units, to_units=to_units)
    scene.check(track.observation, scale=scale)
    np.testing.assert_allclose(track.observation.sigma, 2 * scale)
    assert track.units == result


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"to_units": "mm/yr"}, "unit of the values is not stated. Give units="),
        ({"units": "furlongs"}, "'furlongs', which is not known"),
        ({"units": "m", "to_units": "mm/yr"}, "velocities with velocities"),
        ({"positive": "up"}, "'towards' or 'away'"),
        ({"bias": "plane"}, "'ramp', 'offset' or None"),
        ({"crs": "EPSG:32636"}, "give to_crs="),
        ({"mask": np.full((4, 5), 0.7)}, "threshold"),
        ({"mask": np.zeros((4, 5))}, "Nothing is left of the track: 20 masked"),
        ({"sigma": np.ones(3)}, "does not match"),
        ({"sigma": -1}, "sigma= must be above zero"),
        ({"incidnce": 39}, "no option incidnce="),
    ],
)
def test_options_that_cannot_be_right(path, scene, options, message):
    with pytest.raises(ValueError, match=message):
        read_track(path, look=scene.look, **options)


def test_a_unit_that_contradicts_the_file(scene):
    with pytest.raises(ValueError, match=r"says that its values are in m/yr.*to_units="):
        read_insar(scene.mintpy("v.h5", velocity=1.0), look=scene.look, units="mm/yr")


def test_coordinates_are_converted(scene):
    corner = rasterio.Affine(100, 0, 500_000 - 50, 0, -100, 50)
    path = scene.geotiff("utm.tif", scene.values, crs="EPSG:32633", transform=corner)
    track = read_track(path, look=scene.look, to_crs="EPSG:4326")
    # The origin of zone 33 is 15° E on the equator.
    np.testing.assert_allclose(np.array(track.observation.coordinates)[:, 0], (15, 0), atol=1e-9)
    assert track.crs == "EPSG:4326"


@pytest.mark.parametrize("fill", [0, -9999, -32768, -3.4e38])
def test_a_fill_that_the_file_does_not_declare(scene, fill):
    good = scene.values > 12
    path = scene.geotiff("filled.tif", np.where(good, scene.values, fill))
    with pytest.warns(UserWarning, match="for no data, at 12 pixels"):
        scene.check(read_insar(path, look=scene.look, **KNOWN), good)


def test_zeros_can_be_kept(scene):
    path = scene.geotiff("still.tif", np.where(scene.values > 12, scene.values, 0))
    assert len(read_insar(path, look=scene.look, mask=False, **KNOWN).values) == 20


def test_zeros_and_large_numbers_among_their_like_are_data(scene):
    path = scene.geotiff("whole.tif", 333 * (scene.values % 5 - 3))
    assert len(read_insar(path, look=scene.look, **KNOWN).values) == 20


def test_a_track_that_misses_the_network(path, scene):
    track = read_track(path, look=scene.look)
    for longitudes in ([20, 40], [30.5, 31], [-329.8, -329.7]):  # around, beside and within it
        track.require_network((longitudes, [39.7, 39.9]))
    with pytest.raises(ValueError, match=r"asc misses the network: it covers 30\.05 to 30\.45"):
        track.require_network(([39.7, 39.9], [30.1, 30.3]))


def test_the_summary(scene):
    path = scene.geotiff("T14/vel.geo.tif", np.where(scene.values == 1, np.nan, scene.values))
    scene.geotiff("T14/mask.geo.tif", scene.values > 3)
    scene.geotiff("T14/vstd.geo.tif", 1.5 * (scene.values != 9))
    track = read_track(path, incidence=30, heading=0, to_units="m/yr", bias="offset", name="one")
    assert track.notes == [
        "LiCSBAS: 17 good pixels of 20. Left out: 1 with no data, 2 masked.",
        "Took values from vel.geo.tif, sigmas from vstd.geo.tif, mask from mask.geo.tif.",
        "Coordinates: EPSG:4326.",
        "Unit: mm/yr, as LiCSBAS writes; converted to m/yr.",
        "Sign: positive towards the satellite, as LiCSBAS writes.",
        "Median sigma: 0.0015 m/yr. It replaces sigmas that are not above zero: 1.",
        "Mean look vector, ground to satellite: east -0.500, north 0.000, up 0.866, from "
        "incidence 30° and heading 0°, looking right.",
    ]
    assert (track.name, track.observation.bias) == ("one", "offset")


@pytest.mark.parametrize(
    ("text", "path", "options"),
    [
        ("a,heading=168,looking=left", "a", {"heading": 168, "looking": "left"}),
        ("a,b/frame", "a,b/frame", {}),
        ("a.nc?vel, heading = -12, mask=none", "a.nc?vel", {"heading": -12, "mask": False}),
        ("a,look=E.tif,0,U.tif,to-units=m", "a", {"look": ("E.tif", 0, "U.tif"), "to_units": "m"}),
        ("a,columns=lat,lon,-,value,units=m", "a", {"columns": "lat,lon,-,value", "units": "m"}),
        ("a,columns=x=E,y=N,crs=EPSG:3035", "a", {"columns": "x=E,y=N", "crs": "EPSG:3035"}),
    ],
)
def test_one_argument_carries_the_options(text, path, options):
    assert parse_track(text) == (path, options)


def test_an_option_is_given_once():
    with pytest.raises(ValueError, match="give units= once"):
        parse_track("a.tif,units=m,units=mm")
