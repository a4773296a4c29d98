"""Global gravity models, from ICGEM's files of spherical harmonic coefficients."""

import io
import re
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import gammaln

from .._typing import Array
from .._wording import listed, warn
from ..model.gravity.harmonics import GlobalModel
from .samples import fetch_sample
from .text.files import read_file

_SAMPLES = {"EGM96": "geoid/egm96.gfc.tar.gz"}
_REMEDY = "Give a static gravity field model from icgem.gfz.de, as a .gfc file."
#: What every model of the Earth has, to a thousandth.
_GM, _RADIUS, _C20 = 3.986e14, 6.378e6, -4.8417e-4
#: Fortran's exponents are made ordinary ones. That respells the keys trnd and dot too.
_EXPONENTS = bytes.maketrans(b"dD", b"ee")
_STATIC, _VARYING = ["gfc", "gfct"], ["trne", "eot", "acos", "asin"]
_COLUMNS = ["key", "degree", "order", "c", "s", "sigma_c", "sigma_s"]
#: EGM2008, and the models that build on it, have no higher orders.
_HIGHEST_ORDER = 2159


def read_global_model(source: str | Path, max_degree: int | None = None) -> GlobalModel:
    """An ICGEM file, plain or packed, up to a degree. ``"EGM96"`` is downloaded once."""
    path = Path(source).expanduser()
    if str(source).upper() in _SAMPLES and not path.is_file():
        path = fetch_sample(_SAMPLES[str(source).upper()])
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Name an ICGEM file, or EGM96.")
    content = _unpacked(path)
    try:
        return _model(content, path.name.split(".")[0], max_degree)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _unpacked(path: Path) -> bytes:
    content = read_file(path).content
    if content[257:262] != b"ustar":
        return content
    try:
        with tarfile.open(fileobj=io.BytesIO(content)) as archive:
            files = [one for one in archive if one.isfile() and Path(one.name).name[0] != "."]
            models = [one for one in files if one.name.lower().endswith(".gfc")] or files
            if len(models) == 1 and (stream := archive.extractfile(models[0])):
                return stream.read()
    except tarfile.TarError as error:
        raise OSError(f"{path} cannot be unpacked ({error}). Copy or download it again.") from None
    names = listed(one.name for one in models)
    raise ValueError(f"{path} holds {len(models)} files ({names}). Unpack it and name the model.")


def _model(content: bytes, name: str, max_degree: int | None) -> GlobalModel:
    end = re.search(rb"(?i)end_of_head[^\r\n]*", content[:1_000_000])
    if end is None:
        raise ValueError(f"this is not an ICGEM file, as it has no line end_of_head. {_REMEDY}")
    head = content[: end.start()].decode("utf-8-sig", "replace").split("begin_of_head")[-1]
    lines = (line.split() for line in head.splitlines())
    keys = {words[0].lower(): words[1] for words in lines if len(words) > 1}
    if (product := keys.get("product_type", "gravity_field").lower()) != "gravity_field":
        raise ValueError(f"its product_type is {product}, not gravity_field. {_REMEDY}")
    spelt = (key for key in reversed(keys) if re.search("gravit.*_const|^gm$", key))
    gm = _earthly(keys, next(spelt, "earth_gravity_constant"), _GM, "m³/s²")
    radius = _earthly(keys, "radius", _RADIUS, "m")

    rows = _rows(content[end.end() :])
    highest = _check_whole(rows, keys.get("max_degree", ""))
    if max_degree is not None and max_degree > highest:
        raise ValueError(f"the model ends at degree {highest}. Give max_degree={highest} or less.")
    size = (highest if max_degree is None else max_degree) + 1
    coefficients, variances = _arrays(rows[rows["degree"] < size], size, keys.get("norm", ""))
    tides = keys.get("tide_system", "unknown").lower()
    return GlobalModel(keys.get("modelname", name), gm, radius, coefficients, tides, variances)


def _earthly(keys: dict[str, str], key: str, usual: float, unit: str) -> float:
    """A constant of the header, if it is near the Earth's."""
    try:
        value = float(keys[key].lower().replace("d", "e"))
    except (KeyError, ValueError):
        raise ValueError(f"its header gives no number for {key}. Add it, in {unit}.") from None
    if not abs(value / usual - 1) < 2e-3:
        raise ValueError(
            f"its {key} is {value:.7g}, and the Earth's is {usual:.4g} {unit}. Give a model of "
            "the Earth, in those units."
        )
    return value


def _rows(body: bytes) -> pd.DataFrame:
    """The static coefficients. As the format has it, a line with an unknown key is a comment."""
    text = io.BytesIO(" ".join(_COLUMNS).encode() + body.translate(_EXPONENTS))
    options: dict = {"sep": r"\s+", "quoting": 3, "encoding": "latin-1", "low_memory": False}
    parts, varies = [], False
    for part in pd.read_csv(text, usecols=_COLUMNS, index_col=False, chunksize=2**17, **options):
        key = part.pop("key")
        varies |= key.isin([*_VARYING, "gfct"]).any()
        parts.append(part[key.isin(_STATIC)].apply(pd.to_numeric, errors="coerce"))
    rows = pd.concat(parts)
    if rows.empty:
        raise ValueError(f"it has no rows of coefficients, which begin with gfc. {_REMEDY}")
    degree, order = rows["degree"], rows["order"]
    rows["s"] = rows["s"].mask(order == 0, 0.0)
    is_sound = order.between(0, degree) & (degree % 1 + order % 1 == 0) & (degree < 1e5)
    is_sound &= np.isfinite(rows["c"] + rows["s"])
    if not is_sound.all():
        raise ValueError(
            f"row {is_sound.idxmin() + 1:,} after the header does not hold a degree, an order, C "
            "and S. The file is damaged or cut short: copy or download it again."
        )
    rows = rows.astype({"degree": int, "order": int})
    if (repeated := rows[rows.duplicated(["degree", "order"])]).size:
        raise ValueError(
            f"several rows give degree {repeated['degree'].iloc[0]} and order "
            f"{repeated['order'].iloc[0]}{', each for its own years' * bool(varies)}. {_REMEDY}"
        )
    if varies:
        warn(
            "The global model varies in time. It is used at its reference epoch, without its "
            "trends and its periodic terms."
        )
    return rows


def _check_whole(rows: pd.DataFrame, stated: str) -> int:
    """The highest degree. A whole file, however it is sorted, has the highest order there."""
    highest = int(rows["degree"].max())
    last_order = rows["order"][rows["degree"] == highest].max()
    if stated.isdecimal() and highest < int(stated):
        problem = f"its header says degree {stated}, but it ends at {highest}"
    elif last_order < min(rows["order"].max(), _HIGHEST_ORDER):
        problem = f"degree {highest} ends at order {last_order}"
    else:
        return highest
    raise ValueError(f"{problem}. The file is cut short: copy or download it again.")


def _arrays(rows: pd.DataFrame, size: int, norm: str) -> tuple[Array, Array]:
    """Fully normalised C and S, and the error variance of each degree."""
    degree, order = rows["degree"].to_numpy(), rows["order"].to_numpy()
    # Of two pairs of sigmas the first is the calibrated. With none, a date may be in their place.
    sigmas = rows[["sigma_c", "sigma_s"]].to_numpy(float)
    values = np.hstack([rows[["c", "s"]], np.where(np.abs(sigmas) < 1, sigmas, 0)]).T
    if norm.lower().startswith("un"):
        ratio = gammaln(degree + order + 1) - gammaln(degree - order + 1)
        values *= np.exp(ratio / 2) / np.sqrt((2 - (order == 0)) * (2 * degree + 1))
    coefficients = np.zeros((2, size, size))
    coefficients[0, 0, 0] = 1
    coefficients[:, degree, order] = values[:2]

    c00, c20 = coefficients[0, 0, 0], coefficients[0, 2, 0] if size > 2 else 0.0
    if abs(c00 - 1) > 1e-6 or abs(c20 / _C20 - 1) > 2e-3:
        raise ValueError(
            f"its C00 is {c00:.7g} and its C20 {c20:.5g}, where the Earth's are 1 and {_C20:.5g}. "
            "Give a model of the whole field, and check the norm in its header."
        )
    is_wild = (degree > 0) & ~(np.abs(values[:2]).max(axis=0) < 1e-3)
    if is_wild.any():
        raise ValueError(
            f"a coefficient of degree {degree[is_wild][0]} is far too large for the Earth. The "
            "file is damaged or cut short: copy or download it again."
        )
    expected = np.minimum(np.arange(2, size), _HIGHEST_ORDER).sum() + size - 2
    if lacking := expected - np.sum((degree > 1) & (order <= _HIGHEST_ORDER)):
        warn(f"The global model lacks {lacking:,} rows of coefficients. They are taken as zero.")
    return coefficients, np.bincount(degree, np.sum(values[2:] ** 2, axis=0), size)
