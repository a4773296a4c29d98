"""Fault maps in every form and spelling, and the published ones of the USGS and of GEM."""

import json
import zipfile

import geopandas
import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose, assert_equal

from geogrid.geodesy.surface import Surface
from geogrid.io.faults import read_fault_map
from geogrid.model.faults.fault import to_geojson

pytestmark = pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/launder")

TRACE = [[172.0, -43.0], [172.3, -42.8], [172.7, -42.7]]
REGION = (171, 174, -44, -42)
NZTM, NZTM_REGION = "EPSG:2193", (1.45e6, 1.7e6, 5.15e6, 5.35e6)
IN_NZTM = np.transpose(pyproj.Proj(NZTM)(*np.transpose(TRACE)))
OWN = {"name": "Hōpe", "dip": 70.0, "dip_direction": 160.0, "rake": 170.0, "slip_rate": 20.5}
OWN |= {"locking_depth": 12e3, "creep": 0.25}


def feature(trace=TRACE, kind="LineString", **properties):
    geometry = {"type": kind, "coordinates": np.asarray(trace).tolist()} if kind else None
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features):
    return {"type": "FeatureCollection", "features": list(features)}


def frame(*features):
    return geopandas.GeoDataFrame.from_features(features, crs=4326)


def read(source, crs=4326, region=REGION, fields=None):
    surface = Surface.around(crs, np.reshape(region, (2, 2)).astype(float))
    faults, notes = read_fault_map(source, surface, region, fields)
    return faults, " ".join(notes)


def one(fields=None, **properties):
    return read(feature(**properties), fields=fields)[0][0]


def zipped(folder, archive):
    with zipfile.ZipFile(archive, "w") as out:
        for file in folder.iterdir():
            out.write(file, f"maps/{file.name}")
        out.writestr("__MACOSX/maps/._faults.shp", "not a map")
    return archive


@pytest.mark.parametrize("crs", [4326, NZTM])
@pytest.mark.parametrize("suffix", ["geojson", "shp", "gpkg"])
def test_every_format_and_crs_gives_the_same_faults(tmp_path, suffix, crs):
    table = frame(feature(**OWN), feature()).to_crs(crs)
    (folder := tmp_path / "maps").mkdir()
    table.to_file(path := folder / f"faults.{suffix}")
    for source in (table, path, str(path), folder, zipped(folder, tmp_path / "faults.zip")):
        (full, bare), _ = read(source)
        assert {key: getattr(full, key) for key in OWN} == OWN
        assert [getattr(bare, key) for key in OWN][1:] == [None] * 6
        assert_allclose(full.traces, [TRACE], atol=1e-8)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_as_text_and_in_any_encoding(tmp_path, encoding):
    text = json.dumps(collection(feature(name="Düzce")), ensure_ascii=False)
    (path := tmp_path / "map.json").write_text(text, encoding)
    assert read(path)[0][0].name == read(text)[0][0].name == "Düzce"
    assert ("not in UTF-8" in read(path)[1]) == (encoding == "cp1252")


@pytest.mark.parametrize(("crs", "region"), [(4326, REGION), (NZTM, NZTM_REGION)])
def test_the_recorded_map_reads_back_unchanged(crs, region):
    faults, _ = read(feature(**OWN), crs, region)
    assert_equal(vars(read(to_geojson(faults), crs, region)[0][0]), vars(faults[0]))


def test_a_map_without_a_crs_is_in_degrees_or_in_the_plane_of_the_data(tmp_path):
    (path := tmp_path / "plane.geojson").write_text(json.dumps(collection(feature(IN_NZTM))))
    mislabelled = geopandas.read_file(path)
    for source, crs in [(path, None), (path, NZTM), (mislabelled, None), (feature(), NZTM)]:
        assert_allclose(read(source, crs, NZTM_REGION)[0][0].traces, [IN_NZTM])
    with pytest.raises(ValueError, match="are degrees, and the data have no CRS"):
        read(feature(), None, (-5e4, 5e4, -5e4, 5e4))
    with pytest.raises(ValueError, match="state the map's CRS"):
        read(path)


def test_a_dip_direction_turns_with_the_meridians_of_the_data():
    south = feature([[120, -80], [122, -80]], dip_direction="S")
    (fault,), _ = read(south, "EPSG:3031", (5e5, 1.5e6, -1e6, 0))
    x, y = fault.traces[0][0]
    assert_allclose(fault.dip_direction, np.degrees(np.arctan2(-x, -y)) % 360, atol=1e-5)


@pytest.mark.parametrize("west", [178, -182])
def test_longitudes_follow_the_data_across_180(west):
    across = feature([[179.5, -17], [-179.5, -17]], name="across")
    opposite = feature([[-1, -17], [1, -17]], name="opposite")
    (fault,), notes = read(collection(opposite, across), region=(west, west + 4, -19, -16))
    assert_allclose(fault.traces[0][:, 0], [west + 1.5, west + 2.5])
    assert "1 left out, more than 100 km from the network: opposite." in notes


def test_a_trace_that_a_projection_tears_does_not_cross_the_network():
    torn, near = feature([[179.5, 1], [-179.5, 1]]), feature([[0, 1], [1, 1]], name="near")
    (fault,), _ = read(collection(torn, near), "EPSG:3857", (0, 2e5, 0, 2e5))
    assert fault.name == "near"


@pytest.mark.parametrize(
    ("properties", "expected"),
    [
        ({"slip_type": "Dextral"}, {"rake": 180, "assumed_dip": 90}),
        ({"slip_type": "Sinistral Normal"}, {"rake": -30, "assumed_dip": 80}),
        ({"slip_type": "Reverse-Dextral"}, {"rake": 120}),
        ({"slip_type": "Blind Thrust"}, {"rake": 90, "dip": 30}),
        ({"slip_type": "Strike-slip"}, {"rake": None, "assumed_dip": 90}),
        ({"slip_type": "Normal", "average_rake": "(-70,0,-90)"}, {"rake": -70}),
        ({"average_dip": "(,40,60)", "net_slip_rate": "(1.5,,)"}, {"dip": 50, "slip_rate": 1.5}),
        ({"average_dip": "(,,)", "net_slip_rate": ""}, {"dip": None, "slip_rate": None}),
        ({"strike_slip_rate": "(-3,,)", "shortening_rate": "4"}, {"slip_rate": 5}),
        ({"rake": -90, "dip": 60, "shortening_rate": "(-1., 0.,-2)"}, {"slip_rate": 2}),
        ({"rake": 90, "dip": 30, "vert_slip_rate": "(1,,)"}, {"slip_rate": 2}),
        ({"rake": 180, "vert_slip_rate": "(1,,)"}, {"slip_rate": None}),
        ({"name": None, "fz_name": "Zone", "dip_dir": "ESE"}, {"name": "Zone"}),
        ({"dip_dir": "south-west"}, {"dip_direction": 225, "name": "feature 1"}),
        ({"Dip_dir": "Subvertical and variable"}, {"dip_direction": None}),
        (
            {"Name": "Alpine", "Dip_pref": 50, "Dip_dir": "SE", "Rake_pref": 160, "SR_pref": 27},
            {"name": "Alpine", "dip": 50, "dip_direction": 135, "rake": 160, "slip_rate": 27},
        ),
    ],
)
def test_the_spellings_of_the_published_maps(properties, expected):
    fault = one(**properties)
    assert {key: getattr(fault, key) for key in expected} == pytest.approx(expected)


def test_the_user_names_other_fields():
    fields = {"dip": "angle", "locking_depth_km": "LowDepth", "rake": None}
    fault = one(fields, ANGLE=35, dip=80, LowDepth=15, rake=999)
    assert (fault.dip, fault.locking_depth, fault.rake) == (35, 15e3, None)
    with pytest.raises(ValueError, match=r"no field 'tilt' for the dip\. It has angle"):
        one({"dip": "tilt"}, angle=3)
    with pytest.raises(ValueError, match="no property 'plunge'"):
        one({"plunge": "angle"}, angle=3)


def test_whatever_is_left_out_is_named():
    others = [feature(kind=None, name="blank"), feature(TRACE[:1] * 2, name="dot")]
    fold = feature(name="ridge", slip_type="Anticline")
    faults, notes = read(collection(feature([TRACE, TRACE], "MultiLineString"), *others, fold))
    assert [len(fault.traces) for fault in faults] == [2]
    assert "1 of 4. 2 left out, with no line: blank, dot." in notes
    assert "folds and not faults: ridge." in notes


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (collection(feature(), feature(name="Bad", dip=120)), "'Bad' has a dip of 120.*feature 2"),
        (feature(name="Bad", dip="steep"), "'Bad' has 'steep' as its dip"),
        (feature(name="Bad", slip_rate="1,5"), "'Bad' has '1,5' as its slip_rate"),
        (feature(name="Bad", locking_depth=15), "'Bad'.*looks like kilometres"),
        (feature([[10, 10], [11, 11]], name="Afar"), "misses the network.*Afar"),
        (feature([TRACE + TRACE[:1]], "Polygon", name="Block"), "no lines.*Block is Polygon"),
        (feature(np.fliplr(TRACE)), "longitude before latitude"),
        (feature([[172, np.nan], [172, -43]]), "Feature 1 .*not a finite number"),
        (collection(), "no features"),
        (feature() | {"crs": "EPSG:0"}, "is unknown"),
        ('{"type": ', "not valid GeoJSON"),
        (3, "cannot be read from"),
    ],
)
def test_errors_name_the_cause(source, message):
    with pytest.raises(ValueError, match=message):
        read(source)


def test_one_of_several_layers_must_be_chosen(tmp_path):
    path = tmp_path / "model.gpkg"
    frame(feature(TRACE[0], "Point")).to_file(path, layer="sites")
    frame(feature(name="old")).to_file(path, layer="v1")
    assert "not read: model.gpkg#sites" in read(path)[1]
    frame(feature(name="new")).to_file(path, layer="v2")
    with pytest.raises(ValueError, match=r"one of model\.gpkg#v1, model\.gpkg#v2"):
        read(path)
    assert read(f"{path}#v2")[0][0].name == "new"


def test_rates_are_joined_by_fault_id(tmp_path):
    traces = collection(feature(FaultID=7.0, DipDeg=50), feature(FaultID=8, DipDeg=90))
    (rates := tmp_path / "rates.csv").write_text(
        "FaultID;SlipRate (cm/yr)\n9;0,15\n7;0,025\n", "utf-16"
    )
    faults, notes = read([rates, traces])
    assert [fault.slip_rate for fault in faults] == [0.25, None]
    assert "to 1 of the 2 features" in notes
    assert "not on the map: 9" in notes
    rates.write_text("FaultID,SlipRate\n7,1.5\n7,0.25\n")
    with pytest.raises(ValueError, match="two rates for FaultID 7"):
        read([traces, rates])


def test_the_usgs_model_from_either_of_its_files_or_both(data_file, tmp_path):
    files = [data_file("NSHM23_FSD_v3.geojson"), data_file("NSHM23_GeolDefMod_v1p4.geojson")]
    west = {"region": (230, 260, 25, 50)}
    for source in (files, *files):
        faults, _ = read(source, **west)
        lake = next(fault for fault in faults if fault.name == "Airport Lake")
        assert len(faults) == 1016
        assert (lake.dip, lake.rake, lake.slip_rate) == (50, -90, 0.39)
        assert_allclose(lake.traces[0][0], [360 - 117.74953, 35.74054])
    (alone := tmp_path / files[0].name).write_bytes(files[0].read_bytes())
    assert "keeps the slip rates in another file" in read(alone, **west)[1]


def test_all_of_gems_map_is_read_or_accounted_for(data_file):
    path = data_file("gem_active_faults.geojson.zip")
    faults, notes = read(path, region=(-180, 180, -90, 90))
    assert len(faults) == 10_057 - 335 - 3 - 2  # folds, features with no line, megathrusts
    assert "335 left out, as folds" in notes
    assert "3 left out, with no line" in notes
    assert "2 with (900.0,,) read as 90" in notes
    anatolia, _ = read(path, "EPSG:32636", (3e5, 6e5, 4.4e6, 4.6e6))
    fault = next(fault for fault in anatolia if fault.name == "TRCS007")
    assert (fault.dip, fault.rake) == (70, -177)
    assert len(anatolia) < 300


def test_maps_past_the_limits_are_refused(tmp_path, monkeypatch):
    (nested := tmp_path / "nested.geojson").write_text('{"features":' + "[" * 100_000)
    with pytest.raises(ValueError, match="nested more than 50 deep"):
        read(nested)
    with zipfile.ZipFile(packed := tmp_path / "packed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("map.geojson", " " * 1_000_000)
    monkeypatch.setattr("geogrid.io.text.limits.ALWAYS_UNPACKED", 1000)
    with pytest.raises(ValueError, match="unpacks to more than 100 times"):
        read(packed)
