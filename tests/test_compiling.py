"""Compiled loops run whether or not their machine code can be kept."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import geogrid
from geogrid._compiling import compiled, decay, log_and_inverse

# Collocation is imported for its own loops. Triangulation has the loop that is quickest to compile.
SCRIPT = """
import geogrid as gg
gg.Collocation
model = gg.Triangulation().fit(([0, 9, 0, 9], [0, 0, 9, 9]), ([0, 9, 0, 9], [0, 0, 18, 18]))
print(gg.__file__, *(component.item() for component in model.predict(([2], [3]))), sep="\\n")
"""


def test_an_install_with_no_writable_cache_compiles_without_one(tmp_path):
    # Permissions do not stop root, so a file stands wherever Numba would make its folder.
    package, blocked = tmp_path / "geogrid", tmp_path / "file"
    shutil.copytree(geogrid.__path__[0], package, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in {module.parent for module in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    blocked.touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        cwd=tmp_path,
        env=os.environ | places,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    source, *velocity = run.stdout.splitlines()
    assert Path(source).parent.samefile(package)
    assert_allclose(np.array(velocity, dtype=float), [2, 6])
    assert list(tmp_path.rglob("*.nbi")) == []


PLAIN = """
import sys
sys.modules["geogrid._intrinsics"] = None  # Its import fails, as if Numba had moved its internals.
import numpy as np
from geogrid._compiling import buffer, compiled
from geogrid.model.kernels.profiles import Profile, evaluate

@compiled
def read(profile, s):
    out = buffer(4)
    evaluate(profile, s, len(s), True, out)
    return out[:, : len(s)].copy()

s, functions = np.geomspace(1e-3, 30, 50), lambda s: (np.exp(-s), 1 / (1 + s), np.sqrt(s), s)
np.testing.assert_allclose(read(Profile.tabulated(functions), s), functions(s), 1e-11, 1e-15)
"""


def test_the_loops_run_without_the_internals_of_numba(tmp_path):
    (tmp_path / "plain.py").write_text(PLAIN)
    run = subprocess.run([sys.executable, tmp_path / "plain.py"], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@compiled
def logarithms_and_inverses(values):
    out = np.empty((2, len(values)))
    for i, value in enumerate(values):
        out[0, i], out[1, i] = log_and_inverse(value)
    return out


def test_a_loop_is_cached_where_it_can_be():
    assert Path(logarithms_and_inverses.stats.cache_path).is_dir()


def test_the_vectorised_logarithm_is_numpys():
    values = np.exp(np.random.default_rng(0).normal(0, [[0.01], [1], [50]], (3, 1000))).ravel()
    expected = [np.log(values), 1 / values]
    assert_allclose(logarithms_and_inverses(values), expected, rtol=2e-15)


@compiled
def decays(values):
    return np.array([decay(value) for value in values])


def test_the_vectorised_exponential_is_numpys():
    values = np.append(np.geomspace(1e-20, 229, 3000), [0, np.nan])
    assert_allclose(decays(values), np.exp(-values), rtol=1e-13)
    assert not decays(np.array([231, 1e22, np.inf])).any()
