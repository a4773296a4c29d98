"""SINEX, SSC and Bernese files."""

import zipfile

import numpy as np
import pytest

import geogrid as gg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ERRORS = ["sigma_east", "sigma_north", "sigma_up", "correlation"]


@pytest.mark.parametrize("matrix", ["L COVA", "U COVA", "L CORR", "U CORR", "L INFO"])
def test_sinex_with_its_covariance(read_text, writers, network, in_space, assert_network, matrix):
    table = read_text(writers["sinex"](network.station, *in_space, matrix))
    assert_network(table, "station", "up", *ERRORS)


def test_sinex_without_a_matrix_keeps_the_total_variance(read_text, writers, network, in_space):
    table = read_text(writers["sinex"](network.station, *in_space, None))
    total = [(each[ERRORS[:3]] ** 2).sum(axis=1) for each in (table, network)]
    np.testing.assert_allclose(*total, rtol=1e-4)
    assert any("no covariance block" in note for note in table.attrs["notes"])


def test_the_most_precise_solution_of_a_site_is_kept(
    read_text, writers, network, in_space, assert_network
):
    position, velocity, covariance = (np.concatenate([each, each[:2]]) for each in in_space)
    velocity[-2:], covariance[-2:] = velocity[-2:] + 0.005, 9 * covariance[-2:]
    names, numbers = [*network.station, "S000", "S001"], [1] * 12 + [2, 2]
    table = read_text(writers["sinex"](names, position, velocity, covariance, solutions=numbers))
    assert_network(table, "station", *ERRORS)
    assert "The velocity differs between the solutions of S000, S001." in table.attrs["notes"]


def test_what_a_sinex_file_lacks_is_said(read_text, writers, network, in_space):
    text = writers["sinex"](network.station, *in_space)
    with pytest.warns(UserWarning, match="Skipped S003: no velocity"):
        assert len(read_text(text.replace("VELY   S003", "XGC    S003"))) == 11
    with pytest.raises(ValueError, match="no site with both a position and a velocity"):
        read_text(text.replace(" VEL", " AXI"))
    with pytest.raises(ValueError, match="MATRIX_ESTIMATE has no end"):
        read_text(text[:-200])


def test_ssc(read_text, writers, network, in_space, assert_network):
    assert_network(read_text(writers["ssc"](network.station, *in_space)), "station", "up")


def test_bernese(tmp_path, read_text, writers, network, in_space, assert_network):
    velocities, positions = (writers["bernese"](network.station, in_space[i]) for i in (1, 0))
    with pytest.raises(ValueError, match=r"two files.*as net\.CRD"):
        read_text(velocities, "net.vel")
    header, rows = positions.split("FLAG\n")
    (tmp_path / "NET.CRD").write_text(header + "FLAG\n" + "\n".join(rows.split("\n")[::-1]))
    (tmp_path / "other.CRD").write_text("")
    assert_network(read_text(velocities, "net.vel"), "station", "up")
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        archive.writestr("a/net.VEL", velocities)
        archive.writestr("a/positions.CRD", positions)
    assert_network(gg.read_velocities(tmp_path / "both.zip"))

    with pytest.warns(UserWarning, match="Skipped S001 10001M001: no flag"):
        table = read_text(
            writers["bernese"](network.station, in_space[1], "W " + "A" * 10), "net.vel"
        )
    assert len(table) == 11


def test_two_real_solutions_agree_with_each_other_and_with_the_plate(data_file):
    sinex = gg.read_velocities(data_file("EPN_A_IGb08_no_COVA.SNX")).set_index("station")
    data_file("FMC_IGB_W7.CRD")
    with pytest.warns(UserWarning, match="Skipped ACCE .*no flag|Merged"):
        bernese = gg.read_velocities(data_file("FMC_IGB_W7.VEL")).set_index("station")
    assert len(sinex) == 257
    assert "ACCE" not in bernese.index
    # The file's own SITE/ID block has 17°04'24.4" and 52°16'37.0".
    assert sinex.loc["BOR1", ["longitude", "latitude"]].tolist() == pytest.approx(
        [17.07344, 52.27694], abs=3e-5
    )
    difference = (sinex - bernese).dropna(subset="east")
    assert len(difference) == 20
    assert difference[["longitude", "latitude"]].abs().median().max() < 1e-5
    assert difference[["east", "north", "up"]].abs().median().max() < 0.6
    assert sinex["up"].abs().median() < 1.5


def test_ssc_with_classes_and_rounded_sigmas(read_text):
    table = read_text(
        "DOMES NB. SITE NAME  TECH. ID.  X/Vx  Y/Vy  Z/Vz  Sigmas  SOLN\n"
        "10001M001 Alder GPS ALDR 4510000.000 0.000 4490000.000 0.001 0.000 0.001 1\n"
        "10001M001       A            -.0100 0.0200      0.0100 0.0001 0.0000 0.0001\n"
    )
    assert table.loc[0, ["east", "sigma_east"]].tolist() == pytest.approx([20, 0.1])


def test_long_bernese_flags(tmp_path, read_text, writers, network, in_space):
    (tmp_path / "net.CRD").write_text(writers["bernese"](network.station, in_space[0]))
    flags = ["Ib08", "IGS14", "ITRF", " ", *"A" * 8]
    with pytest.warns(UserWarning, match="Skipped S003 10003M001: no flag"):
        table = read_text(writers["bernese"](network.station, in_space[1], flags), "net.vel")
    assert len(table) == 11
