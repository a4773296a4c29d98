"""ICGEM files: a simulated model in the forms that the format allows, and two real ones."""

import bz2
import gzip
import lzma
import shutil
from math import factorial

import numpy as np
import pytest

from geogrid.io.global_models import read_global_model

TRUE = np.tril(np.random.default_rng(0).normal(scale=1e-6, size=(2, 5, 5)))
TRUE[:, :2], TRUE[1, :, 0] = 0, 0
TRUE[0, 0, 0], TRUE[0, 2, 0] = 1, -4.84165e-4
HEAD = """A simulated model, whose
radius is given below
product_type gravity_field
modelname SIMULATED
earth_gravity_constant 0.3986004415E+15
radius 0.63781363D+07
max_degree 4
tide_system zero_tide
end_of_head ====
"""


def rows(sigmas=" 3e-9 4e-9", scale=lambda n, m: 1):
    return "".join(
        f"gfc {n} {m} {TRUE[0, n, m] * scale(n, m):.14e} {TRUE[1, n, m] * scale(n, m):.14e}"
        f"{sigmas}\n"
        for n in range(2, 5)
        for m in range(n + 1)
    )


def unnormalised(n, m):
    return np.sqrt((2 - (m == 0)) * (2 * n + 1) * factorial(n - m) / factorial(n + m))


TEXT = HEAD + rows()


@pytest.fixture
def read(tmp_path):
    def read(text, *degree):
        (tmp_path / "model.gfc").write_bytes(text.encode() if isinstance(text, str) else text)
        return read_global_model(tmp_path / "model.gfc", *degree)

    return read


@pytest.mark.parametrize(
    ("text", "sigma"),
    [
        (TEXT, 5e-9),
        (HEAD + rows().replace("e", "D"), 5e-9),
        (HEAD + rows(""), 0),
        (HEAD + rows(" 3e-9 4e-9 1e-9 1e-9 a remark") + "The end of it\n", 5e-9),
        (TEXT.replace("\n", "\r\n").replace("earth_gravity", "gravity"), 5e-9),
        ("norm unnormalized\n" + HEAD + rows("", unnormalised), 0),
        *((pack(TEXT.encode()), 5e-9) for pack in (gzip.compress, bz2.compress, lzma.compress)),
    ],
    ids=range(9),
)
def test_forms_of_one_model(read, text, sigma):
    model = read(text)
    np.testing.assert_allclose(model.coefficients, TRUE, rtol=1e-12)
    np.testing.assert_allclose(model.error_variances, sigma**2 * np.array([0, 0, 3, 4, 5]))
    assert (model.gm, model.radius, model.tide_system) == (3.986004415e14, 6378136.3, "zero_tide")


@pytest.mark.parametrize("kind", ["zip", "gztar"])
def test_archives(tmp_path, kind):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/model.gfc").write_text(TEXT.replace("tide_system", "remark"))
    (tmp_path / "in/README").write_text("Simulated.")
    model = read_global_model(shutil.make_archive(tmp_path / "model", kind, tmp_path / "in"), 3)
    assert (repr(model), model.tide_system) == ("SIMULATED to degree 3", "unknown")


def test_a_model_that_varies_is_taken_at_its_epoch(read):
    text = HEAD + rows(" 20050101.0000").replace("gfc", "gfct") + "trnd 2 0 1e-11 0\n"
    with pytest.warns(UserWarning, match="reference epoch"):
        model = read(text)
    np.testing.assert_allclose(model.coefficients, TRUE, rtol=1e-12)
    assert not model.error_variances.any()


def test_missing_rows_are_counted(read):
    with pytest.warns(UserWarning, match="lacks 1 rows"):
        assert read(TEXT.replace("gfc 3 1", "# 3 1")).coefficients[0, 3, 1] == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 0 -4.8e-4 0\n", "not an ICGEM file"),
        (HEAD, "no rows of coefficients"),
        (TEXT.replace("gravity_field", "topography"), "product_type is topography"),
        (TEXT.replace("0.3986004415E+15", "4.9028e12"), "model of the Earth"),
        (TEXT.replace("D+07", "D+04"), "radius is 6378.136"),
        (TEXT.replace("earth_gravity_constant", "mass"), "no number for earth_gravity"),
        (TEXT[: TEXT.index("gfc 4 0")], "says degree 4, but it ends at 3"),
        (TEXT[: TEXT.index("gfc 4 2")], "ends at order 1"),
        (TEXT[:-35], "row 12 after the header"),
        (TEXT[:-15], "far too large"),
        (TEXT + "gfct 2 0 -4.8e-4 0 0 0 20050101 20060101\n", "each for its own years"),
        (HEAD + rows("", unnormalised), "check the norm"),
    ],
    ids=range(12),
)
def test_mistakes_are_named(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_degree_that_the_file_lacks(read):
    with pytest.raises(ValueError, match="max_degree=4 or less"):
        read(TEXT, 5)


def test_two_real_models_agree(data_file):
    data_file("geoid/egm96.gfc.tar.gz")
    old, new = read_global_model("egm96", 20), read_global_model(data_file("geoid/EGM2008_120.gfc"))
    assert (old.name, old.tide_system, new.degree) == ("EGM96", "tide_free", 120)
    assert 0 < np.abs(old.coefficients - new.coefficients[:, :21, :21]).max() < 1e-8
