"""Observations of the gravity field."""

from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class GravityObservation:
    """Values of one quantity at points, for ``fit_observations``.

    Parameters
    ----------
    quantity : str
        ``"geoid"`` (m), ``"deflection"`` (ξ, η; arcsec), ``"gravity_anomaly"`` or
        ``"gravity_disturbance"`` (mGal), ``"gradient"`` (W_xz, W_yz), ``"curvature"``
        (W_Δ, 2W_xy) or ``"vertical_gradient"`` (eötvös).
    coordinates : tuple of arrays
        ``(easting, northing)`` or ``(longitude, latitude)``, and perhaps the height in metres.
    values : array or tuple of two arrays, optional
        Left out only for ``evaluate``.
    sigma : number, or like ``values``, optional
        Formal standard deviations. Zero holds the values fixed. If not given, the noise is
        estimated.
    bias : bool, or array of labels
        If true, each component has an unknown offset. With a label for each point, such as its
        flight line or its survey, each label has its own.

    Examples
    --------
    A geoid height with a sigma of zero is held fixed in a fit to simulated curvature gradients.

    >>> import geogrid as gg
    >>> table = gg.datasets.simulate_torsion_survey(stations=30, real_geoid=False).stations
    >>> places, point = (table.easting, table.northing), (table.easting[:1], table.northing[:1])
    >>> gradients = GravityObservation("curvature", places, (table.w_delta, table.two_w_xy))
    >>> benchmark = GravityObservation("geoid", point, [43.0], sigma=0)
    >>> model = gg.Collocation().fit_observations([gradients, benchmark])
    >>> model.predict(point, quantity="geoid").round(3).tolist()
    [43.0]
    """

    quantity: str
    coordinates: Any
    values: Any = None
    _: KW_ONLY
    sigma: Any = None
    bias: Any = False
