"""Tables of the gravity field come out in the units of the estimators."""

import pytest

from geogrid.io.gravity import read_control_table, read_gravity_table


@pytest.mark.parametrize(
    ("labels", "part", "value", "sigma"),
    [
        ("geoid (cm),sigma_geoid (mm)", "geoid", 42.0, 0.005),
        ("geoid (cm),sigma_geoid", "geoid", 42.0, 0.05),
        ("geoid (cm),sigma", "geoid", 42.0, 0.05),
        ("geoid (m),sigma (cm)", "geoid", 4200.0, 0.05),
        ("dg (µGal),sigma (µGal)", "gravity_anomaly", 4.2, 0.005),
    ],
)
def test_sigmas_are_converted_with_their_values(tmp_path, labels, part, value, sigma):
    path = tmp_path / "points.csv"
    path.write_text(f"lon,lat,{labels}\n19.5,47.5,4200,5\n", encoding="utf-8")
    row = read_gravity_table(path, [])[0].data.iloc[0]
    assert [row[part], row[f"sigma_{part}"]] == pytest.approx([value, sigma])


@pytest.mark.parametrize(
    ("label", "name"),
    [("δg", "gravity_disturbance"), ("Δg", "gravity_anomaly"), ("∆g", "gravity_anomaly")],
)
def test_letter_case_tells_a_disturbance_from_an_anomaly(tmp_path, label, name):
    path = tmp_path / "gravity.csv"
    path.write_text(f"easting,northing,{label} (mGal),σ_{label}\n0,0,12.5,0.5\n", encoding="utf-8")
    table, _ = read_gravity_table(path, [])
    assert table.data.iloc[0, 2:].to_dict() == {name: 12.5, f"sigma_{name}": 0.5}


@pytest.mark.parametrize(
    ("labels", "cells", "kind"),
    [
        ("N,sigma_geoid", "42,0.05", "geoid"),
        ("height anomaly (cm),sigma", "4200,5", "height_anomaly"),
        ("zeta (cm),sigma_geoid", "4200,5", "height_anomaly"),
        ("geoid undulation,sigma_geoid_undulation (mm)", "42,50", "geoid_undulation"),
        (
            "ellipsoidal height,orthometric height (cm),s_ellipsoidal_height,s_orthometric_height",
            "142,10000,0.03,4",
            "geoid_undulation",
        ),
    ],
)
def test_control_says_which_heights_it_has(tmp_path, labels, cells, kind):
    path = tmp_path / "control.csv"
    path.write_text(f"lon,lat,{labels}\n19.5,47.5,{cells}\n", encoding="utf-8")
    table, found = read_control_table(path, None, None, "EPSG:4326")
    assert found == kind
    assert table.data[["geoid", "sigma_geoid"]].iloc[0].tolist() == pytest.approx([42, 0.05])
