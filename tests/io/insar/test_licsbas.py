import h5py
import numpy as np
import pandas as pd
import pytest
import rasterio

from geogrid.io.insar import read_insar, read_track

FRAMES = ["014A_04939_131313", "087A_04904_121313", "094D_04913_101213", "167D_04884_131212"]
FRAME = FRAMES[0]
# LiCSBAS's corner is the centre of the first pixel.
GRID = {"corner_lat": 39.95, "corner_lon": 30.05, "post_lat": -0.1, "post_lon": 0.1}


def layers(scene):
    look = {f"{part}.geo": scene.full(value) for part, value in zip("ENU", scene.look, strict=True)}
    return {"vel": scene.values, "vstd": scene.values / 10, "mask": scene.values != 7, **look}


def write_run(scene):
    """A frame's folder as LiCSBAS leaves it."""
    for name, values in layers(scene).items():
        folder = "GEOCml10" if name.endswith(".geo") else "TS_GEOCml10/results"
        values.astype("<f4").tofile(scene.path(f"{FRAME}/{folder}/{name}"))
    scene.path(f"{FRAME}/TS_GEOCml10/results/vel.png").touch()
    lines = [f"{key}:   {value}  decimal degrees" for key, value in GRID.items()]
    scene.path(f"{FRAME}/GEOCml10/EQA.dem_par").write_text(
        "\n".join(["Gamma DIFF&GEO DEM/MAP parameter file", "width: 5", "nlines: 4", *lines])
    )
    return scene.folder / FRAME


@pytest.mark.parametrize(
    ("velocity", "other", "look"),
    [
        ("vel.geo.tif", "{}.geo.tif", "{}.geo.tif"),
        ("vel.filt.mskd.geo.tif", "{}.geo.tif", FRAME + ".geo.{}.tif"),
        (FRAME + ".vel_filt.mskd.geo.tif", FRAME + ".{}.geo.tif", FRAME + ".geo.{}.tif"),
        (FRAME + "_vel.geo.tif", FRAME + "_{}.geo.tif", FRAME + ".{}.geo.tif"),
    ],
)
def test_geotiffs_under_each_usual_name(scene, velocity, other, look):
    path = scene.geotiff(f"{FRAME}/{velocity}", scene.values, tags={"AREA_OR_POINT": "Point"})
    for name in ("vstd", "mask"):
        scene.geotiff(f"{FRAME}/{other.format(name)}", layers(scene)[name])
    for part, value in zip("ENU", scene.look, strict=True):
        scene.geotiff(f"{FRAME}/{look.format(part)}", value)
    for named in (path, path.parent):
        track = read_track(named)
        scene.check(track.observation, scene.values != 7)
        np.testing.assert_allclose(track.observation.sigma, track.observation.values / 10, 1e-6)
        assert (track.name, track.crs, track.units) == (FRAME, "EPSG:4326", "mm/yr")
        assert not track.warnings


@pytest.mark.parametrize("part", ["", "TS_GEOCml10", "TS_GEOCml10/results", "TS_*/results/vel"])
def test_the_float_files_of_a_run(scene, part):
    track = read_track(write_run(scene) / part.replace("*", "GEOCml10"))
    scene.check(track.observation, scene.values != 7)
    assert track.name == FRAME


def test_the_cube_takes_what_it_lacks_from_the_results(scene):
    path = write_run(scene) / "TS_GEOCml10/cum.h5"
    with h5py.File(path, "w") as file:
        held = {k: v for k, v in layers(scene).items() if k not in ("mask", "vstd")}
        file.update({"imdates": [20200101], **GRID, **held})
    scene.check(read_insar(path), scene.values != 7)
    with h5py.File(path, "a") as file:
        del file["corner_lat"]
    with pytest.raises(ValueError, match="radar coordinates"):
        read_insar(path)


def test_a_folder_stands_for_its_masked_and_unfiltered_velocity(scene):
    for scale, name in enumerate(["vel.mskd", "vel.filt.mskd", "vel", "vel.filt"], 1):
        scene.geotiff(f"{name}.geo.tif", scale * scene.values)
    scene.check(read_insar(scene.folder, look=scene.look))
    scene.check(read_insar(scene.folder / "vel.filt.geo.tif", look=scene.look), scale=4)


def test_two_frames_in_one_folder_are_kept_apart(scene):
    first, second = (scene.geotiff(f"{frame}.vel.geo.tif", scene.values) for frame in FRAMES[:2])
    for part, value in zip("ENU", scene.look, strict=True):
        scene.geotiff(f"{FRAME}.geo.{part}.tif", value)
    scene.check(read_insar(first))
    with pytest.raises(ValueError, match=r"look direction is not known.*E\.geo\.tif"):
        read_insar(second)
    with pytest.raises(ValueError, match=r"several tracks.*Name one"):
        read_insar(scene.folder)


def test_float_files_without_their_grid(scene):
    run = write_run(scene)
    np.ones(80, "<f4").tofile(run / "GEOCml10/E.geo")
    with pytest.raises(ValueError, match=r"E\.geo does not match.*5 by 4"):
        read_insar(run)
    (run / "GEOCml10/EQA.dem_par").unlink()
    with pytest.raises(ValueError, match=r"no EQA\.dem_par"):
        read_insar(run)


@pytest.mark.parametrize("folder", ["", "TS_GEOCml10", "TS_GEOCml10/results"])
def test_the_velocity_of_a_period(scene, folder):
    run, good = write_run(scene), scene.values != 7
    path = run / folder / "20150101_20200101.vel.mskd"
    np.where(good, 2 * scene.values, np.nan).astype("<f4").tofile(path)
    scene.check(read_insar(path), good, scale=2)
    assert read_insar(path).sigma is None  # the run's vstd is that of another period
    np.full(20, 3, "<f4").tofile(path.with_name("20150101_20200101.vstd"))
    assert (read_insar(path).sigma == 3).all()
    scene.check(read_insar(run), good)


def test_a_table_may_end_in_vel(scene):
    scene.path("asc.vel").write_text("lon lat vel\n30.1 40.2 1.5\n")
    assert read_track(scene.path("asc.vel"), look=scene.look).observation.values == [1.5]


def test_a_clipped_velocity_with_only_east_and_north_of_the_whole_frame(scene):
    frame = rasterio.Affine(0.1, 0, 29.8, 0, -0.1, 40.1)
    for part, value in zip("EN", scene.look, strict=False):
        scene.geotiff(
            f"{part}.geo.tif", np.pad(scene.full(value), [(1, 3), (2, 1)]), transform=frame
        )
    scene.check(read_insar(scene.geotiff("vel.geo.tif", scene.values)))


def test_a_broken_companion_costs_only_itself(scene):
    run = write_run(scene)
    (run / "GEOCml10/E.geo").write_bytes(b"cut")
    scene.check(read_insar(run, look=scene.look), scene.values != 7)
    (run / "TS_GEOCml10/results/vstd").write_bytes(b"cut")
    with pytest.warns(UserWarning, match="sigma that was found is not used.*vstd"):
        assert read_insar(run, look=scene.look).sigma is None


@pytest.fixture(scope="module")
def anatolia(data_file):
    return [read_insar(data_file(f"anatolia/{frame}/vel.geo.tif").parent) for frame in FRAMES]


def test_anatolia_has_its_good_pixels(anatolia):
    assert sum(len(track.values) for track in anatolia) == 160_369
    assert all((track.sigma > 0).all() for track in anatolia)


def test_anatolia_has_the_sign_and_size_of_the_gnss_velocities(anatolia, data_file):
    gnss = pd.read_csv(data_file("combined_vel_eura_clean_scaled.csv"), sep="\t").iloc[:, :4]
    gnss = gnss[gnss.iloc[:, 0].between(31, 38) & gnss.iloc[:, 1].between(39, 43)]
    for track in anatolia:
        pairs = []
        for longitude, latitude, east, north in gnss.to_numpy():
            x, y = track.coordinates
            if (near := np.hypot(x - longitude, y - latitude) < 0.05).any():
                along = track.look[0][near] * east + track.look[1][near] * north
                pairs.append((along.mean(), track.values[near].mean()))
        assert 0.5 < np.polyfit(*np.transpose(pairs), 1)[0] < 1.5
