"""What the reader of each format returns, before the user's options are applied."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ..._typing import Array
from ..columns import Column
from .raster import Raster

#: A quantity at every pixel or point, or one number for them all.
Layer = Raster | Array | float

VECTOR = ("look_east", "look_north", "look_up")
#: Numbers that programs write for no data, often without declaring them.
FILLS = (0, -999, -9999, 9999, -32767, -32768, 32767, -99999, 99999, -999999)


def _component(word: str, axis: str) -> Column:
    letter = word[0]
    names = [f"{stem} {end}" for stem in ("look", "los", "unit", "l") for end in (word, letter)]
    names += [f"{stem} {axis}" for stem in ("look", "los", "l")]
    return Column(f"look_{word}", [*names, f"{letter} los", word, letter], required=False)


#: The names by which a column, a band or a variable is known. An azimuth is never taken by its
#: name alone, because processors count it from different directions.
NAMES = [
    _component("east", "x"),
    _component("north", "y"),
    _component("up", "z"),
    Column("incidence", ["incidence", "incidence angle", "inc", "inc angle"], required=False),
    Column("heading", ["heading", "heading angle", "track angle", "head"], required=False),
    Column("mask", required=False),
    Column(
        "sigma",
        [
            "sigma",
            "velocity std",
            "los std",
            "los sigma",
            "los sig",
            "sigma los",
            "sig los",
            "std los",
        ],
        required=False,
        sigma_of="value",
    ),
    Column(
        "value",
        [
            *("value", "los velocity", "los vel", "vel los", "vlos", "los rate", "mean velocity"),
            *("mean veloc", "los displacement", "los disp", "dlos", "los", "dd", "d"),
        ],
        any_name=True,
    ),
]


@dataclass
class Product:
    """A track as its files hold it."""

    name: str
    layout: str  # what kind of file it is, in words
    coordinates: tuple[Array, Array]  # they broadcast to the shape of the values
    crs: str | None
    layers: dict[str, Layer]  # under the names of `NAMES`, and "azimuth"
    masks: list[Layer] = field(default_factory=list)
    bands: dict[str, Raster] = field(default_factory=dict)  # that an option may name
    stated_units: str = ""  # what the file says
    sigma_units: str = ""  # if it says that too
    usual_units: str = ""  # what its processor writes
    processor: str = ""  # if known. Each of them counts motion towards the satellite as positive.
    mask_is_given: bool = False  # by the user, and not found
    zeros_are_data: bool = False  # even if a raster has so many that they look like a fill
    left_looking: bool = False  # as the file says
    not_line_of_sight: str = ""  # why the values seem to be vertical or horizontal motion
    geometry_hint: str = ""  # where the processor keeps the look direction
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of_raster(cls, name: str, layout: str, grid: Raster) -> "Product":
        """A track that has only its values so far."""
        coordinates = grid.x[None, :], grid.y[:, None]
        return cls(name, layout, coordinates, grid.crs, {"value": grid}, stated_units=grid.units)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(axis.shape for axis in self.coordinates))

    @property
    def noun(self) -> str:
        return "pixels" if len(self.shape) == 2 else "points"

    def add(self, name: str, raster: Raster) -> None:
        """Take a mask or another layer, if it covers the track."""
        self.spread(raster)
        if name == "mask":
            self.masks.append(raster)
        else:
            self.layers[name] = raster

    @contextmanager
    def optional(self, name: str) -> Iterator[None]:
        """Go on without a layer that was found, not asked for, and cannot be read."""
        try:
            yield
        except (ValueError, OSError) as error:
            if name in VECTOR:  # this matters only if nothing else gives the look direction
                self.geometry_hint = str(error)
            else:
                self.warnings.append(f"The {name} that was found is not used. {error}")

    def spread(self, layer: Layer) -> Array:
        """A layer's value at every pixel or point."""
        if isinstance(layer, Raster):
            if np.iscomplexobj(layer.values):
                raise ValueError(f"{layer.label} holds complex numbers. Unwrap the phase first.")
            if isinstance(grid := self.layers["value"], Raster):
                layer = layer.clipped_to(grid)
            layer = layer.values
        if np.shape(layer) not in ((), self.shape):
            raise ValueError(
                f"An array of shape {np.shape(layer)} does not match the track's {self.noun}, "
                f"{self.shape}. Give a number, or one value for each."
            )
        return np.broadcast_to(np.asarray(layer, dtype=float), self.shape)
