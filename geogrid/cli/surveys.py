"""The steps of ``geogrid deform``, from two tables to a fitted triangulation."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from .._runtime import require_memory
from .._typing import Array
from .._wording import listed
from ..estimators.triangulation import Triangulation
from ..geodesy.alignment import Alignment, align_epochs
from ..geodesy.stations import covariance_blocks, stack_blocks
from ..geodesy.strain import NANO
from ..geodesy.surface import Surface, longitude_latitude
from ..io.epochs import POSITION, SIGMAS, pair_by_name
from ..io.positions import is_geographic
from ..io.table import Table
from ..validation.significance import insignificant
from . import console
from .network import map_steps

Epoch = tuple[Table, str | None]


class Surveys:
    """The stations that two epochs share, on a plane, with their covariance if it is known."""

    def __init__(
        self,
        first: Epoch,
        second: Epoch,
        sigma: float | None,
        matrices: list[Array | None],
        axes: str | None,
    ) -> None:
        tables, self.crs = (first[0], second[0]), first[1]
        paired = pair_by_name(*tables)
        for table in tables:
            console.report(table)
        if first[1] != second[1]:
            raise ValueError("One epoch reads as degrees and one as metres. Give --crs for both.")
        self.names = list(paired[0]["station"])
        if len(self.names) < 3:
            raise ValueError(
                f"The epochs have {len(self.names)} station names in common, and a triangle takes "
                "three. Spell the names alike in both files."
            )
        console.say(f"Matched {len(self.names):,} stations by name.")
        self.first, self.second = (rows[POSITION].to_numpy(float) for rows in paired)
        if is_geographic(self.crs):
            self._project()
        if axes == "true" and self.crs is None:
            raise ValueError("--axes true needs the place on the Earth. Give a projected --crs.")
        self.axes = axes
        self.metres = Surface.around(self.crs, tuple(self.first.T)).unit
        noise = [
            _covariance(rows, table, sigma) if matrix is None else _paired_part(matrix, rows, table)
            for rows, table, matrix in zip(paired, tables, matrices, strict=True)
        ]
        self.noise = [matrix / self.metres**2 for matrix in noise if matrix is not None]
        if len(self.noise) < 2:
            lacking = "One epoch has no" if self.noise else "The epochs have no"
            console.say(f"{lacking} sigmas, so the strain has no uncertainty (or give --sigma).")
            self.noise = []

    def _project(self) -> None:
        import pyproj

        longitude, latitude = longitude_latitude(
            Surface.around(self.crs, tuple(self.first.T)).centre
        )
        source = pyproj.CRS(self.crs)
        conversion = pyproj.crs.coordinate_operation.StereographicConversion(
            round(float(latitude), 4), round(float(longitude), 4)
        )
        self.crs = pyproj.crs.ProjectedCRS(conversion, "Local", geodetic_crs=source).to_wkt()
        project = pyproj.Transformer.from_crs(source, self.crs, always_xy=True).transform
        self.first, self.second = (np.array(project(*p.T)).T for p in (self.first, self.second))
        console.say(
            f"Results are in metres on a stereographic map centred at {longitude:.4f}, "
            f"{latitude:.4f}."
        )

    def rows_of(self, text: str, option: str) -> list[int]:
        """The positions of stations named in an option."""
        rows = {name.casefold(): row for row, name in enumerate(self.names)}
        rows |= {name: row for row, name in enumerate(self.names)}
        names = [name.strip() for name in text.split(",") if name.strip()]
        if unknown := [name for name in names if name not in rows and name.casefold() not in rows]:
            raise ValueError(f"{option} names {', '.join(unknown)}, not found in both epochs.")
        return [rows[name if name in rows else name.casefold()] for name in names]

    def displacements(
        self, align: str, stable: str | None, find_stable: bool
    ) -> tuple[pd.DataFrame, Array | None]:
        """A table of the stations' displacements in mm, and their covariance."""
        if align not in ("rigid", "similarity", "none"):
            raise ValueError(f"--align takes rigid, similarity or none, not {align}.")
        verdicts = {}
        if align != "none":
            fit = self._aligned(align == "similarity", stable, find_stable)
            motion, covariance = fit.displacement, fit.covariance
            if fit.moved is not None and (stable or find_stable):
                verdicts = {"stable": fit.stable, "moved": fit.moved}
                self._name_the_moved(fit.stable, fit.moved, find_stable)
        elif stable is None and not find_stable:
            motion = self.second - self.first
            covariance = np.add(*self.noise) if self.noise else None
        else:
            raise ValueError(
                "--stable and --find-stable choose the stations to align on. Omit --align none."
            )
        if self.axes == "true":
            motion, covariance = self._on_the_ground(motion, covariance)
        millimetres = 1000 * self.metres
        table = pd.DataFrame({"station": self.names})
        table[POSITION], table[["east", "north"]] = self.first, motion * millimetres
        if covariance is not None:
            covariance = covariance * millimetres**2
            east, north = np.sqrt(np.diag(covariance)).reshape(2, -1)
            table[SIGMAS] = np.column_stack([east, north])
            product = np.where(east * north > 0, east * north, np.inf)
            table["correlation"] = np.clip(np.diag(covariance, len(table)) / product, -1, 1)
        length = np.hypot(table["east"], table["north"])
        console.say(f"Largest displacement: {length.max():.1f} mm at {self.names[length.idxmax()]}")
        return table.assign(**verdicts), covariance

    def _on_the_ground(self, motion: Array, covariance: Array | None) -> tuple[Array, Array | None]:
        """Differences of map coordinates, as moves to true east and north."""
        steps = map_steps(self.crs, tuple(self.first.T)).T
        back = np.linalg.inv(np.stack([steps.real, steps.imag], axis=1))
        if covariance is not None:
            blocks = covariance.reshape(2, len(back), 2, len(back))
            blocks = np.einsum("nai,injm,mbj->anbm", back, blocks, back, optimize=True)
            covariance = blocks.reshape(covariance.shape)
        return np.einsum("nij,nj->ni", back, motion), covariance

    def _aligned(self, similarity: bool, stable: str | None, find_stable: bool) -> Alignment:
        rows = None if stable is None else np.array(self.rows_of(stable, "--stable"), dtype=int)
        if find_stable and not self.noise:
            raise ValueError(
                "--find-stable needs the errors of both epochs: sigmas in their files, --sigma, "
                "or --covariance-first and --covariance-second."
            )
        first, second = self.noise or (None, None)
        fit = align_epochs(
            self.first,
            self.second,
            similarity=similarity,
            stable=rows,
            covariance_first=first,
            covariance_second=second,
            find_stable=find_stable,
        )
        count = "all" if fit.stable.all() else fit.stable.sum()
        scale = f", scaled by {(fit.scale - 1) * 1e6:+.2f} ppm" if similarity else ""
        console.say(
            f"Aligned the second epoch on {count} stations: "
            f"turned {fit.rotation:.6f}° anticlockwise{scale}."
        )
        if similarity:
            console.say("  Dilatation and principal strains are relative to their mean scale.")
        if np.isfinite(fit.p_value):
            chance = "< 0.001" if fit.p_value < 0.001 else f"= {fit.p_value:.2g}"
            verdict = "No change" if fit.p_value >= 0.05 else "The change"
            console.say(
                f"  {verdict} of shape among them is significant "
                f"(chi-squared per degree of freedom {fit.misfit:.3g}, p {chance})."
            )
        if fit.p_value < 0.05:
            console.say("  --find-stable looks for those among them that kept their shape.")
        return fit

    def _name_the_moved(self, stable: Array, moved: Array, searched: bool) -> None:
        names = np.array(self.names)
        if searched:
            console.say(f"Stable: {listed(names[stable], 50)}")
        console.say(f"Moved, at 95% confidence: {listed(names[moved], 50) or 'none'}")

    def triangulate(
        self,
        stations: pd.DataFrame,
        covariance: Array | None,
        named: list[str] | None,
        min_angle: float,
    ) -> Triangulation:
        triangles = [self.rows_of(names, "--triangle") for names in named or ()]
        if any(len(set(rows)) != 3 or len(rows) != 3 for rows in triangles):
            raise ValueError("--triangle takes three different stations, as in --triangle A,B,C.")
        model = Triangulation(
            triangles=triangles or None,
            min_angle=min_angle,
            crs=self.crs,
            units="mm",
            axes=self.axes,
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*look like degrees")  # settled when they were read
            return model.fit(self.first, stations[["east", "north"]], covariance=covariance)


def summarize(strain: xr.Dataset) -> None:
    """Print the range of the figures that do not depend on the frames."""
    console.say(f"Triangles: {strain.sizes['triangle']:,}")
    header = ["nanostrain", "least", "median", "greatest"]
    uncertain = "e1_std" in strain
    rows = []
    for name in ("dilatation", "max_shear", "e1", "e2"):
        row = [name, *(f"{round(q):,}" for q in np.quantile(strain[name], [0, 0.5, 1]))]
        if uncertain:
            significant = np.sum(~insignificant(strain, name, 0.95))
            row += [f"{np.median(strain[f'{name}_std']):,.0f}", f"{significant:,}"]
        rows.append(row)
    console.tabulate(header + ["median std", "significant at 95%"] * uncertain, rows)
    sliver = strain["smallest_angle"] < 5
    if sliver.any():
        console.say(
            f"Triangles with an angle under 5°: {sliver.sum().item()}. They turn errors into "
            "strain; --min-angle 5 leaves them out."
        )
    if (strain["second_invariant"][~sliver] > 0.01 * NANO).any():
        console.warn(
            "Some strain is above 1%. Check for swapped names, a mistyped coordinate, or epochs "
            "in different units."
        )


def _paired_part(matrix: Array, rows: pd.DataFrame, table: Table) -> Array:
    """The part of an epoch's full covariance that belongs to the paired stations."""
    sigma = np.sqrt(np.maximum(np.diag(matrix), 0)).reshape(2, -1).T
    console.say(
        f"Covariance of {table.path.name}: median standard deviation "
        f"{1000 * np.median(sigma):.3g} mm"
    )
    # The table's own sigmas may be rounded, but a wrong order or unit seldom leaves them this near.
    stated = table.data.reindex(columns=SIGMAS).to_numpy(float)
    if (differs := (stated > 0) & (abs(stated - sigma) > stated / 2)).any():
        console.warn(
            f"The covariance of {table.path.name} disagrees with its sigmas at "
            f"{listed(table.data['station'][differs.any(axis=1)])}. The covariance is used; check "
            "--covariance-order and --covariance-units."
        )
    paired = pd.Index(table.data["station"]).get_indexer(rows["station"])
    both = np.concatenate([paired, paired + len(sigma)])
    return matrix[np.ix_(both, both)]


def _covariance(rows: pd.DataFrame, table: Table, default: float | None) -> Array | None:
    """Of one epoch, in m²; ``default`` is in mm."""
    if default is not None and not 0 < default < np.inf:
        raise ValueError(f"--sigma takes a positive number of millimetres, not {default}.")
    sigma = rows.reindex(columns=SIGMAS).astype(float)
    if not (sigma > 0).to_numpy().any():  # none, or only placeholders
        if default is None:
            return None
        sigma[:] = np.nan
    sigma = sigma if default is None else sigma.fillna(default / 1000)
    if (lacking := sigma.isna().any(axis=1)).any():
        name = rows["station"][lacking].iloc[0]
        raise table.error(
            f"station {name} has no sigma. Give it one there, or with --sigma.",
            (table.data["station"] == name).idxmax(),
        )
    what = f"The covariance of {len(rows):,} stations"
    require_memory(64.0 * sigma.size**2, what, "Leave out the sigmas, or split the network.")
    correlation = rows["correlation"].fillna(0).to_numpy() if "correlation" in rows else None
    return stack_blocks(covariance_blocks(sigma.to_numpy(), correlation, len(rows)))
