"""From a track as its files hold it to its good pixels, in known units, with an account of both."""

import re
from dataclasses import dataclass

import numpy as np

from ..._typing import Array, Coordinates
from ...geodesy.surface import is_other_map, parse_crs, wrap_longitude
from ...geodesy.units import MOTIONS, motion_unit
from ...model.observations import LineOfSight
from ..columns import standard_unit
from ..positions import GEOGRAPHIC
from . import look
from .product import FILLS, Layer, Product
from .raster import Raster, crs_name, short_crs
from .reference import without_reference

_FRACTIONS = (
    "The mask holds fractions, as a coherence does. Apply a threshold to it, so that 1 is good and "
    "0 is not."
)


@dataclass(frozen=True)
class Track:
    """One track, and what the user should be told about it."""

    observation: LineOfSight
    name: str
    crs: str | None  # of the coordinates; None is a plane in metres
    units: str | None  # of the values; None if nothing states them
    notes: list[str]  # how the files were understood
    warnings: list[str]  # what was assumed or changed

    def require_network(self, stations: Coordinates) -> None:
        """Stop if stations, in the track's CRS, are too far from it to tie it down."""
        pixels, network = np.array(self.observation.coordinates), np.array(stations[:2], float)
        if (crs := parse_crs(self.crs)) and crs.is_geographic:
            pixels[0], network[0] = (wrap_longitude(p[0], pixels[0, 0]) for p in (pixels, network))
        # The stations' bounding box may be as far from the track's as half the track's size.
        gap = np.maximum(network.min(1) - pixels.max(1), pixels.min(1) - network.max(1))
        if gap.max() > np.ptp(pixels, axis=1).max() / 2:
            raise ValueError(
                f"The track {self.name} misses the network: it covers {_box(pixels)}, and the "
                f"stations {_box(network)}. Check the CRS of both, or give stations in its area."
            )


def _box(points: Array) -> str:
    return " by ".join(f"{axis.min():.7g} to {axis.max():.7g}" for axis in points)


class _Selection:
    """The pixels still thought good, and how many were left out for each reason."""

    def __init__(self, product: Product) -> None:
        self.good = np.ones(product.shape, dtype=bool)
        self.left_out: list[str] = []

    def drop(self, bad: Array, reason: str) -> int:
        """Leave out pixels. `bad` covers the whole track, or those that are still good."""
        bad = bad[self.good] if bad.shape == self.good.shape else bad
        if count := int(bad.sum()):
            self.left_out.append(f"{count:,} {reason}")
            self.good[self.good.copy()] = ~bad
        if not self.good.any():
            raise ValueError(
                f"Nothing is left of the track: {', '.join(self.left_out)}. Check the files, and "
                "that the mask is 1 where the data are good."
            )
        return count


def make_track(
    product: Product,
    direction: dict[str, Layer],
    *,
    looking: str | None,
    positive: str | None,
    units: str | None,
    to_units: str | None,
    crs: str | None,
    to_crs: str | None,
    bias: str | None,
) -> Track:
    """Select the good pixels, and settle their sign, unit and CRS. `direction` is the user's."""
    selection, values = _Selection(product), product.spread(product.layers["value"])
    selection.drop(~np.isfinite(values), "with no data")
    for mask in map(product.spread, product.masks):
        if (np.nan_to_num(mask[selection.good]) % 1).any():
            if product.mask_is_given:
                raise ValueError(_FRACTIONS)
            product.warnings.append(f"{_FRACTIONS} Only its zeros were left out.")
        selection.drop(np.isnan(mask) | (mask == 0), "masked")
    zero_may_fill = product.noun == "pixels" and not product.zeros_are_data
    for fill in _undeclared_fills(values[selection.good], zero_may_fill):
        count = selection.drop(values == fill, f"that hold {fill:g}")
        product.warnings.append(
            f"Took the value {fill:g} for no data, at {count:,} {product.noun}."
        )
    vectors, source = look.look_vectors(product, direction, selection.good, looking)
    known = np.isfinite(vectors.sum(axis=0))
    lacking = selection.drop(~known, "with no look direction")
    usable = look.possible(vectors := vectors[:, known])
    if lacking := lacking + selection.drop(~usable, "with an impossible look vector"):
        product.warnings.append(f"Left out {lacking:,} {product.noun} with no usable look vector.")
    good, vectors = selection.good, vectors[:, usable]

    left_out = f" Left out: {', '.join(selection.left_out)}." * bool(selection.left_out)
    product.notes[:0] = [
        f"{product.layout}: {good.sum():,} good {product.noun} of {good.size:,}.{left_out}",
        *_files(product),
    ]
    coordinates = tuple(np.broadcast_to(axis, good.shape)[good] for axis in product.coordinates)
    coordinates, crs = _place(product, coordinates, crs, to_crs)
    units, to_units = _units(product, units, to_units)
    values = values[good] * _sign(product, positive) * _factor(units, to_units)
    sigma = _sigma(product, good, units, to_units)
    _describe_look(product, vectors, source)
    observation = LineOfSight(coordinates, values, look=tuple(vectors), sigma=sigma, bias=bias)
    return Track(observation, product.name, crs, to_units, product.notes, product.warnings)


def _undeclared_fills(values: Array, zero_may_fill: bool) -> list[float]:
    """Values that stand for no data.

    A large one lies far outside the range of the others. Zero is taken as one only if it
    fills more than 1% of the pixels and is ten times as common as any other value.
    """
    suspect = np.isin(values, FILLS) | (np.abs(values) > 1e29)
    if suspect.all():
        return [float(fill) for fill in np.unique(values) if fill]
    others, zeros = values[~suspect], np.count_nonzero(values == 0)
    far = np.abs(values - np.median(others)) > 3 * np.ptp(others)
    fills = np.unique(values[suspect & far & (values != 0)]).tolist()
    common = zero_may_fill and zeros > len(values) / 100
    if common and zeros > 10 * np.unique(others, return_counts=True)[1].max():
        fills.append(0.0)
    return fills


def _files(product: Product) -> list[str]:
    layers = [("values", product.layers["value"]), ("sigmas", product.layers.get("sigma"))]
    layers += [("mask", mask) for mask in product.masks]
    parts = [f"{name} from {each.short_label}" for name, each in layers if isinstance(each, Raster)]
    return [f"Took {', '.join(parts)}."] if parts else []


def _place(
    product: Product, coordinates: tuple, crs: str | None, to_crs: str | None
) -> tuple[tuple, str | None]:
    """The coordinates in the CRS wanted, and that CRS."""
    own = product.crs
    if crs is not None and product.noun == "pixels":
        given = None if crs == "plane" else short_crs(crs)
        if own and (given is None or is_other_map(parse_crs(own), parse_crs(given))):
            raise ValueError(
                f"The file says that it is in {crs_name(own)}, but crs= says {crs}. Omit crs=. "
                "To convert the coordinates, give to_crs=."
            )
        own = own or given
    elif own is None and product.noun == "pixels":
        own = _unstated_crs(product)
    parsed = parse_crs(own)
    if parsed and parsed.is_geographic and np.abs(coordinates[1]).max() > 90:
        raise ValueError(f"The coordinates are not degrees, as {crs_name(own)} is. Correct crs=.")
    where = crs_name(own)
    if to_crs is None or not is_other_map(parsed, parse_crs(to_crs)):
        if to_crs is not None and own is None:
            raise ValueError(
                f"The track states no CRS, so it cannot be placed in {crs_name(to_crs)}. Give its "
                "own, as in crs=EPSG:32633."
            )
        if own:
            product.notes.append(f"Coordinates: {where}.")
        return coordinates, own
    import pyproj

    moved = pyproj.Transformer.from_crs(own, to_crs, always_xy=True).transform(*coordinates)
    if not np.isfinite(moved).all():
        raise ValueError(f"The track cannot go from {where} to {crs_name(to_crs)}. Check both.")
    product.notes.append(f"Coordinates: {where}, converted to {crs_name(to_crs)}.")
    return tuple(moved), short_crs(to_crs)


def _unstated_crs(product: Product) -> str:
    """GMT often calls longitude and latitude x and y. Radar coordinates count whole pixels."""
    x, y = product.coordinates
    if np.abs(x).max() > 360 or np.abs(y).max() > 90 or np.ptp(x) >= x.size - 1:
        raise ValueError(
            "The raster states no CRS. If it is in radar coordinates, geocode it. Otherwise give "
            "its CRS, as in crs=EPSG:32633, or crs=plane for local metres."
        )
    product.warnings.append("No CRS is stated, so x and y were taken as degrees. Or give crs=.")
    return GEOGRAPHIC


def _units(
    product: Product, given: str | None, wanted: str | None
) -> tuple[str | None, str | None]:
    """The unit of the file, and the unit to return. Both are None if neither is known."""
    stated, given = standard_unit(product.stated_units), given and standard_unit(given)
    if stated.lower().startswith("rad"):
        raise ValueError(
            f"The values are a phase, in {stated}. Convert them to a length: times the wavelength "
            "over 4π, with your processor's sign."
        )
    if stated in MOTIONS and given and given != stated:
        raise ValueError(
            f"The file says that its values are in {stated}, but units= says {given}. Omit units=. "
            "To convert the values, give to_units=."
        )
    why = (
        "as given" if given else "as the file says" if stated else f"as {product.processor} writes"
    )
    own = given or stated or product.usual_units
    if not own and wanted is None:
        product.warnings.append("No unit is stated, so the values are as in the file. Give units=.")
        return None, None
    if own not in MOTIONS:
        raise ValueError(
            f"The unit of the values is {f'{own!r}, which is not known' if own else 'not stated'}. "
            f"Give units= as one of {', '.join(MOTIONS)}."
        )
    wanted = standard_unit(wanted) if wanted else f"mm{MOTIONS[own].per_time}"
    product.notes.append(f"Unit: {own}, {why}{f'; converted to {wanted}' * (wanted != own)}.")
    return own, wanted


def _factor(old: str | None, new: str | None) -> float:
    if old is None or new is None:
        return 1.0
    if motion_unit(old).is_rate != motion_unit(new).is_rate:
        raise ValueError(
            f"The track is in {old}, which cannot be turned into {new}. Use velocities with "
            "velocities, and displacements with displacements."
        )
    return MOTIONS[old].metres / MOTIONS[new].metres


def _sign(product: Product, positive: str | None) -> int:
    if positive not in (None, "towards", "toward", "away"):
        raise ValueError(f"positive={positive!r} is not 'towards' or 'away' from the satellite.")
    if positive == "away":
        product.notes.append("Sign: positive away from the satellite, as given; reversed.")
        return -1
    why = "as given" if positive else f"as {product.processor} writes"
    if not (positive or product.processor):
        why = "assumed"
        product.warnings.append(
            "The sign is not stated, so positive was taken as towards the satellite. Confirm it "
            "with positive=towards, or give positive=away."
        )
    product.notes.append(f"Sign: positive towards the satellite, {why}.")
    return 1


def _sigma(product: Product, good: Array, units: str | None, to_units: str | None) -> Array | None:
    """The sigmas, with their median in place of any that is missing or not above zero."""
    layer = product.layers.get("sigma", np.nan)
    own = standard_unit(getattr(layer, "units", product.sigma_units))
    if own in MOTIONS and units and MOTIONS[own].is_rate != MOTIONS[units].is_rate:
        product.warnings.append(f"The sigmas are not used: they are in {own}, not {units}.")
        return None
    sigma = product.spread(layer)[good] * _factor(own if own in MOTIONS else units, to_units)
    usable = np.isfinite(sigma) & (sigma > 0)
    if not usable.any():
        if "sigma" in product.layers:
            product.warnings.append("No sigma is above zero, so all were left out.")
        product.notes.append(f"No sigmas, so all {product.noun} weigh the same.")
        return None
    if isinstance(layer, Raster) and re.search("vstd|Std", layer.short_label):
        x, y = (np.broadcast_to(axis, good.shape)[good][usable] for axis in product.coordinates)
        sigma[usable], note = without_reference(sigma[usable], x, y, product.crs)
        product.notes += [note] if note else []
    median, count = np.median(sigma[usable]), np.count_nonzero(~usable)
    # Zeros are routine: the reference pixel has one, and EGMS rounds to 0.1 mm/yr.
    repaired = f". It replaces sigmas that are not above zero: {count:,}" * bool(count)
    unit = f" {to_units}" if to_units else ""
    product.notes.append(f"Median sigma: {median:.3g}{unit}{repaired}.")
    return np.where(usable, sigma, median)


def _describe_look(product: Product, vectors: Array, source: str) -> None:
    east, north, up = vectors.mean(axis=1)
    product.notes.append(
        f"Mean look vector, ground to satellite: east {east:.3f}, north {north:.3f}, up {up:.3f}, "
        f"from {source}."
    )
    if product.not_line_of_sight:
        if min(abs(up), np.hypot(east, north)) > look.LENGTH_TOLERANCE:
            product.warnings.append(
                f"{product.not_line_of_sight} It was read along an oblique look vector all the "
                f"same. {look.COMPONENT_ADVICE}"
            )
    elif abs(north) > abs(east):
        product.warnings.append(
            "The look vector points more north or south than east or west, which is rare for a "
            "satellite. Check that a heading was not given as an azimuth, or the reverse."
        )
