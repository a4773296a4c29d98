"""Chains of gridders that carry derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, cast

import verde
from sklearn.base import clone

from ..._typing import Array, Indices
from ...contract.domain import Domain
from ...contract.encoding import encode
from ...contract.fit import Fit
from ...contract.gridder import Gridder
from ...contract.inputs import Stations
from ...contract.parameters import DEGREE, Allowed
from ...contract.records import describe, described
from ...contract.regressor import restored
from ...geodesy.surface import parse_crs, wrap_longitude
from ...solvers.solution import HeldOut
from .steps import predicts, run_steps, trend_degree
from .summed import Borrowed, Differenced, Reference, Summed

#: The parameters that all steps share, and what makes two values of each comparable.
_SHARED: dict[str, Callable[[Any], Any]] = {"crs": parse_crs, "units": str, "axes": str}


class Chain(Gridder, verde.Chain):
    """Gridders in a row, each fitted to what the earlier ones left, with the strain of their sum.

    It predicts as :class:`verde.Chain` does, and has all that geogrid's estimators have. Our steps
    give analytic derivatives, and Verde's are differenced.

    There is an uncertainty if some step has one. It is the root mean square error of the sum, as
    judged by the last such step when that is fitted to the whole signal; this costs a second fit,
    made when first needed.

    Parameters
    ----------
    steps : list of (name, step)
        Our estimators, Verde's gridders, and its ``BlockReduce`` and ``BlockMean``. Verde's steps
        see the errors as weights, and its reductions pass on only relative weights or none. A
        step's parameters are ``name__parameter``.
    crs, units, axes : optional
        Those of every step. By default, what any step has.

    Attributes
    ----------
    steps_ : list of (name, step)
        Fitted copies of the steps. ``named_steps`` has them by name.

    References
    ----------
    Uieda, L. (2018). Verde: processing and gridding spatial data using Green's functions. Journal
    of Open Source Software, 3(29), 957.

    Examples
    --------
    >>> import numpy as np, verde, geogrid as gg
    >>> easting, northing = np.random.default_rng(0).uniform(0, 100e3, (2, 50))
    >>> trend = verde.Vector([verde.Trend(1), verde.Trend(1)])
    >>> chain = Chain([("trend", trend), ("spline", gg.ElasticSpline())])
    >>> chain = chain.set_params(spline__poisson=0.25)
    >>> chain = chain.fit((easting, northing), (2e-5 * easting, 0 * northing))
    >>> round(chain.strain((50e3, 50e3)).exx.item(), 3)
    20.0
    """

    _allowed: ClassVar[Allowed] = {"steps": [list, tuple]}

    def __init__(
        self, steps: Any, *, crs: Any = None, units: str | None = None, axes: str | None = None
    ) -> None:
        self.steps = steps
        self.crs = crs
        self.units = units
        self.axes = axes

    # Parameters

    @property
    def named_steps(self) -> dict[str, Any]:
        """The steps by name; once the chain is fitted, the fitted ones."""
        return dict(getattr(self, "steps_", self.steps))

    def _by_name(self) -> dict[str, Any]:
        try:
            return dict(self.steps)
        except (TypeError, ValueError):  # fit will object
            return {}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters of the chain.

        Parameters
        ----------
        deep : bool, default True
            Whether to add each step by its name, and its parameters as ``name__parameter``.

        Returns
        -------
        dict
            The values by name.
        """
        parameters = super().get_params(deep=False)
        for name, step in self._by_name().items() if deep else ():
            own = step.get_params() if hasattr(step, "get_params") else {}
            parameters |= {name: step} | {f"{name}__{key}": value for key, value in own.items()}
        return parameters

    def set_params(self, **parameters: Any) -> Self:
        """Set parameters of the chain or of its steps.

        Parameters
        ----------
        **parameters
            The chain's own, a whole step by its name, or a step's as ``name__parameter``.

        Returns
        -------
        self
            The chain.
        """
        self.steps = parameters.pop("steps", self.steps)
        if parameters.keys() & self._by_name().keys():
            self.steps = [(name, parameters.pop(name, step)) for name, step in self.steps]
        return super().set_params(**parameters)

    def _checked_steps(self) -> dict[str, Any]:
        steps = {name: described(step) for name, step in self._by_name().items()}
        named = all(
            isinstance(name, str) and "__" not in name and name not in ("steps", *_SHARED)
            for name in steps
        )
        if not (named and len(steps) == len(self.steps)):
            raise ValueError(
                "steps must be (name, step) pairs. The names must differ, hold no '__', and not be "
                "'steps', 'crs', 'units' or 'axes'."
            )
        for name, step in steps.items():
            if not hasattr(step, "filter") or isinstance(step, type):
                raise ValueError(
                    f"The step {name!r} is {step!r}. Give a gridder or a block reduction, such as "
                    "verde.Trend(1); scikit-learn's transformers belong in a Pipeline."
                )
        if not any(map(predicts, steps.values())):
            raise ValueError("No step of the chain predicts. End it with a gridder.")
        return steps

    def _shared(self, name: str) -> Any:
        """The one value that the chain and its steps have for a parameter that they share."""
        steps = [step for step in self._checked_steps().values() if isinstance(step, Gridder)]
        ours = [s._shared(name) if isinstance(s, Chain) else getattr(s, name) for s in steps]
        chosen = [value for value in (getattr(self, name), *ours) if value is not None]
        if any(_SHARED[name](value) != _SHARED[name](chosen[0]) for value in chosen):
            raise ValueError(
                f"The chain and its steps differ in {name}: {', '.join(map(str, chosen))}. Give it "
                "once, to the chain."
            )
        return next(iter(chosen), None)

    def _blank_steps(self) -> dict[str, Any]:
        """Unfitted copies of the steps, with the shared parameters set in those that have them."""
        shared = {name: self._shared(name) for name in _SHARED}
        steps = {name: clone(step, safe=False) for name, step in self._checked_steps().items()}
        for step in (step for step in steps.values() if isinstance(step, Gridder)):
            own = step.get_params(deep=False)
            if lacking := [name for name in shared if name not in own and shared[name] is not None]:
                raise ValueError(f"A {type(step).__name__} has no {lacking[0]}. Leave it out.")
            step.set_params(**{name: value for name, value in shared.items() if name in own})
        return steps

    # Fitting

    def _domain(self, stations: Stations) -> Domain:
        """The domain of one of our steps, since it may use heights or name other components."""
        steps = self._blank_steps().values()
        if any(getattr(step, "drop_coords", False) for step in steps):
            stations = replace(stations, coordinates=stations.coordinates[:2])
        domains = [step._domain(stations) for step in steps if isinstance(step, Gridder)]
        if domains:
            return max(domains, key=lambda domain: domain.surface.solid)
        return super()._domain(stations)

    def _leaves_axes_open(self) -> bool:
        ours = [step for step in self._blank_steps().values() if isinstance(step, Gridder)]
        return self.axes is None and all(step._leaves_axes_open() for step in ours)

    def _estimate(self, domain: Domain, stations: Stations) -> Fit:
        blanks = self._blank_steps()
        return _ChainFit.of(domain, blanks, list(blanks.values()), stations)

    def _hold(self, fit: Fit, dimensions: int) -> Self:
        fit = cast(_ChainFit, fit)
        self.steps_ = list(zip(fit.blanks, fit.fitted, strict=True))
        return super()._hold(fit, dimensions)

    # Saving

    def _settings(self) -> dict[str, Any]:
        for name, step in self.steps:
            try:
                encode(step)
            except ValueError as error:
                raise ValueError(f"In the step {name!r}: {error}") from None
        return super()._settings()

    def _state(self) -> dict[str, Any]:
        """Our steps are saved whole. Verde's are deterministic, and are fitted again on loading."""
        fit = cast(_ChainFit, self._fit)
        steps = [step._saved() if isinstance(step, Gridder) else None for step in fit.fitted]
        reference = fit.field.reference
        is_own = reference is not None and reference.model not in fit.fitted
        whole = reference.model._saved() if reference and is_own else None
        return {"inputs": self._inputs, "steps": steps, "reference": whole}

    def _restore(self, state: dict[str, Any], dimensions: int) -> None:
        blanks, stations = self._blank_steps(), state["inputs"]
        pairs = zip(state["steps"], blanks.values(), strict=True)
        steps = [restored(saved) if saved else blank for saved, blank in pairs]
        fit = _ChainFit.of(self._domain(stations), blanks, steps, stations, keep=True)
        if fit.field.reference and state["reference"]:
            fit.field.reference.fitted = restored(state["reference"])
        self._hold(fit, dimensions)._inputs = stations


@dataclass(frozen=True, eq=False, kw_only=True)
class _ChainFit(Fit):
    field: Summed
    #: The steps by name as they were before fitting, and the fitted ones.
    blanks: dict[str, Any]
    fitted: list[Any]

    @classmethod
    def of(
        cls,
        domain: Domain,
        blanks: dict[str, Any],
        steps: list[Any],
        stations: Stations,
        keep: bool = False,
    ) -> Self:
        """Fit the steps in turn, as :func:`run_steps` does."""
        if domain.surface.geographic:  # a jump in longitude would tear the network for Verde
            longitude = wrap_longitude(stations.coordinates[0], domain.meridian)
            stations = replace(stations, coordinates=(longitude, *stations.coordinates[1:]))
        stations = replace(stations, kept=None)
        fitted = run_steps(steps, stations, keep)
        parts = [
            Borrowed(step._fit, domain) if isinstance(step, Gridder) else Differenced(step, domain)
            for step in filter(predicts, fitted)
        ]
        # Verde's VectorSpline2D changes its own parameters in fit, so its blank is recorded.
        records = [
            [name, describe(step if isinstance(step, Gridder) else blank)]
            for (name, blank), step in zip(blanks.items(), fitted, strict=True)
        ]
        surface, ours = domain.surface, [step for step in fitted if isinstance(step, Gridder)]
        variables = None
        if (
            ours and domain.height is not None
        ):  # A gravity field. Other steps give only the fitted quantity.
            own = ours[-1]._fit.variables or []
            variables = [v for v in own if len(parts) == 1 or v.channel in domain.components]
        return cls(
            domain=domain,
            field=Summed(parts, _reference([*blanks.values()], fitted, stations), domain),
            parameters={
                "steps": records,
                "crs": surface.crs,
                "units": domain.units if variables is None else None,
                "axes": "true" if surface.curved and not surface.geographic else None,
            },
            had_errors=stations.errors is not None,
            variables=variables,
            blanks=blanks,
            fitted=fitted,
        )

    def refitted(self, stations: Stations) -> Self:
        pairs = zip(self.fitted, self.blanks.values(), strict=True)
        steps = [step if isinstance(step, Gridder) else blank for step, blank in pairs]
        fit = self.of(self.domain, self.blanks, steps, stations)
        if (old := self.field.reference) and (new := fit.field.reference):
            new.steps[-1] = old.model
        return fit

    def held_out(self, folds: Sequence[Indices] | None) -> HeldOut | None:
        first, *others = self.fitted
        return first._fit.held_out(folds) if isinstance(first, Gridder) and not others else None

    def wants_std(self, asked: bool | None) -> bool:
        wanted = super().wants_std(asked)
        if wanted and self.field.reference:
            _ = (
                self.field.reference.model
            )  # Fit it now, and not in every thread or worker of a grid.
        return wanted

    def noise_variance(self, formal: Array) -> Array:
        self.wants_std(True)
        return cast(Reference, self.field.reference).noise_variance(formal)


def _reference(blanks: list[Any], fitted: list[Any], stations: Stations) -> Reference | None:
    """The model that judges the chain's error: its last step that has an uncertainty.

    It is fitted to the whole signal, so it gets a trend as high as that of any step before it.
    """
    places = [i for i, s in enumerate(fitted) if isinstance(s, Gridder) and s._fit.field.uncertain]
    if not places:
        return None
    last, earlier, model = fitted[places[-1]], fitted[: places[-1]], clone(blanks[places[-1]])
    degree = max(map(trend_degree, earlier), default=-1)
    if degree > trend_degree(last) and DEGREE in model._allowed.get("trend", ()):
        model.set_params(trend=degree)
    reductions = [step for step in earlier if not predicts(step)]
    saw_all = len(reductions) == len(earlier)
    return Reference([*reductions, model], stations, last if saw_all else None)
