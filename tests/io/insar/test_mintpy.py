import numpy as np
import pytest

from geogrid.io.insar import read_insar, read_track

# MintPy's own example of an ascending pass has heading −12° and azimuth 102°. The satellite is
# then to the west and a little to the south.
ASCENDING = (-0.5 * np.cos(np.radians(12)), -0.5 * np.sin(np.radians(12)), np.sqrt(0.75))
GEOMETRY = {"FILE_TYPE": "geometry", "UNIT": "m"}
RADAR = {"X_FIRST": None, "Y_FIRST": None}


def velocity(scene, name="velocity.h5", **header):
    return scene.mintpy(name, header, velocity=scene.values / 1000, velocityStd=0.002)


@pytest.mark.parametrize(
    ("name", "geometry", "mask"),
    [
        ("velocity.h5", "inputs/geometryGeo.h5", "maskTempCoh.h5"),
        ("geo/geo_velocity.h5", "geo/geo_geometryRadar.h5", "geo/geo_maskTempCoh.h5"),
    ],
)
def test_the_geometry_and_the_masks_are_found(scene, name, geometry, mask):
    path, values = velocity(scene, f"T64/mintpy/{name}", HEADING=-168), scene.values
    angles = {"incidenceAngle": 30.0, "azimuthAngle": 102.0}
    masks = {"waterMask": values != 2, "shadowMask": values == 3}
    scene.mintpy(f"T64/mintpy/{geometry}", GEOMETRY, **angles, **masks)
    scene.mintpy(f"T64/mintpy/{mask}", mask=values != 4)
    for named in (path, scene.folder / "T64/mintpy"):
        track = read_track(named)
        scene.check(track.observation, ~np.isin(values, [2, 3, 4]), look=ASCENDING)
        np.testing.assert_allclose(track.observation.sigma, 2)
        assert (track.name, track.units, track.warnings) == ("T64", "mm/yr", [])
    scene.check(read_insar(path, mask=False), look=ASCENDING)


def test_a_named_geometry_without_azimuths_uses_the_heading(scene):
    geometry = scene.mintpy("elsewhere/angles.h5", GEOMETRY, incidenceAngle=30.0)
    scene.check(read_insar(velocity(scene, HEADING=-12), geometry=geometry), look=ASCENDING)


def test_a_radar_that_looks_left(scene):
    path = velocity(scene, HEADING=168, ANTENNA_SIDE=1)
    for options in ({}, {"heading": 168, "looking": "left"}, {"heading": -12, "looking": "right"}):
        scene.check(read_insar(path, incidence=30, **options), look=ASCENDING)
    with pytest.warns(UserWarning, match="Give looking=left"):
        scene.check(read_insar(path, incidence=30, heading=-12), look=ASCENDING)
    with pytest.warns(UserWarning, match="looking= was not used"):
        scene.check(read_insar(path, incidence=30, azimuth=102, looking="left"), look=ASCENDING)


@pytest.mark.parametrize("name", ["up.h5", "hz.h5", "coso_vertical.h5", "velocity_east.h5"])
def test_one_component_of_motion_is_no_line_of_sight(scene, name):
    path = velocity(scene, name, HEADING=-12)
    scene.mintpy("geometryGeo.h5", GEOMETRY, incidenceAngle=30.0)
    with pytest.raises(ValueError, match=r"not a line of sight.*look=0,0,1.*look=1,0,0"):
        read_insar(path)
    with pytest.warns(UserWarning, match="not a line of sight"):
        read_insar(path, incidence=30)
    scene.check(read_insar(path, look=(0, 0, 1)), look=(0, 0, 1))
    scene.check(read_insar(path.rename(scene.path("east_upland.h5"))), look=ASCENDING)


def test_a_geometry_that_was_found_and_has_no_angles(scene):
    geometry = scene.mintpy("geometryGeo.h5", GEOMETRY, waterMask=scene.values > 1)
    with pytest.warns(UserWarning, match="has no incidenceAngle"):
        scene.check(read_insar(velocity(scene), look=scene.look), scene.values > 1)
    with pytest.raises(ValueError, match="has no incidenceAngle"):
        read_insar(velocity(scene), geometry=geometry)


@pytest.mark.parametrize("reference", [(0, 30), (17, 22), None])
def test_the_trend_of_sigmas_away_from_the_reference_pixel_is_taken_out(scene, reference):
    rows, columns = np.indices((40, 50))
    own = np.random.default_rng(0).lognormal(0, 0.05, rows.shape)
    own[30:34, 5:9] *= 3
    sigma = own.copy()
    if reference:
        distance = np.hypot(rows - reference[0], 0.78 * (columns - reference[1]))
        sigma *= np.sqrt(1 - np.exp(-distance / 25))
    path = scene.mintpy("v.h5", velocity=own, velocityStd=sigma / 1000)
    track = read_track(path, look=scene.look)
    ratio = track.observation.sigma / own.ravel() / np.median(sigma)
    assert np.abs(ratio - 1).max() < (0.3 if reference else 0.01)
    assert any("reference pixel" in note for note in track.notes) == bool(reference)


def test_zeros_without_a_sigma_and_the_declared_value_are_no_data(scene):
    values, sigma = scene.values / 1000, np.ones((4, 5))
    values[0, :3], sigma[0, 0] = (0, -5, 0), 0
    path = scene.mintpy("v.h5", {"NO_DATA_VALUE": -5}, velocity=values, velocityStd=sigma)
    np.testing.assert_allclose(read_insar(path, look=scene.look).values, [0, *range(4, 21)])


@pytest.mark.parametrize(
    ("header", "crs"), [({"UTM_ZONE": "60S"}, "EPSG:32760"), ({"EPSG": 32611}, "EPSG:32611")]
)
def test_a_projected_file(scene, header, crs):
    path = velocity(scene, X_UNIT="meters", X_FIRST=4e5, X_STEP=80, **header)
    track = read_track(path, look=scene.look)
    assert (track.crs, track.observation.coordinates[0][0]) == (crs, 400_040)


def test_another_map_is_chosen_by_name(scene):
    path = scene.mintpy("v.h5", {"UNIT": "m"}, step20190704=scene.values)
    with pytest.raises(ValueError, match="no map called velocity, only step20190704"):
        read_insar(path, look=scene.look)
    track = read_track(f"{path}?step20190704", look=scene.look)
    scene.check(track.observation, scale=1000)
    assert track.units == "mm"


def test_radar_coordinates(scene):
    with pytest.raises(ValueError, match=r"radar coordinates.*geocode\.py"):
        read_insar(velocity(scene, **RADAR), look=scene.look)
    scene.mintpy("maskTempCoh.h5", RADAR, mask=False)
    with pytest.warns(UserWarning, match=r"maskTempCoh\.h5 is in radar coordinates"):
        scene.check(read_insar(velocity(scene, "geo_velocity.h5"), look=scene.look))


def test_a_real_file(data_file):
    path = data_file("mintpy_velocity.h5")
    with pytest.raises(ValueError, match=r"found no incidence\..*geometry=.*incidence=39"):
        read_insar(path)
    track = read_insar(path, incidence=30)
    assert len(track.values) == 541 * 841 - 7708
    assert track.values.min() == pytest.approx(-15.71616)
    np.testing.assert_allclose(np.mean(track.look, axis=1), ASCENDING)
    assert np.percentile(track.sigma, 99) < 2 * np.percentile(track.sigma, 1)  # 5 in the file
    # The file's REF_LON and REF_LAT are a pixel's centre. That pixel is zero, so take the next.
    x, y = track.coordinates
    assert np.hypot(x - (-117.7650001345 + 0.000833333), y - 35.8083335105).min() < 1e-8
