"""The cases of run.py for the run that the README recommends: a resolution, faults, InSAR."""

from functools import partial

import numpy as np
from cases import fitted, timed

import geogrid as gg
from geogrid.datasets import fetch_file


def north_anatolia():
    """673 stations along the North Anatolian fault."""
    belt = gg.datasets.fetch_alpine_himalayan_gnss()
    return belt[belt.longitude.between(26, 42) & belt.latitude.between(38.5, 42.2)]


def _grid(**options):
    model = fitted(gg.Kriging(crs=4326), north_anatolia())
    return timed(partial(model.grid, spacing=0.1, **options), 3)[0], ""


def at_a_point():
    return _grid()


def at_auto():
    return _grid(resolution="auto")


def western_states():
    """Simulated: 5,000 stations near those of PBO, with its field. The 1,016 faults are real."""
    table, random = gg.read_velocities(fetch_file("pbo.final_nam08.vel")), np.random.default_rng(0)
    table = table[(table.longitude % 360).between(235, 256) & table.latitude.between(31, 49)]
    places = table[["longitude", "latitude"]].sample(5000, replace=True, random_state=0)
    points = tuple(places.to_numpy().T + random.normal(0, 0.2, (2, 5000)))
    velocity = fitted(gg.Kriging(crs=4326), table).predict(points) + random.normal(
        0, 0.5, (2, 5000)
    )
    model = gg.Kriging(crs=4326, fault_map=fetch_file("NSHM23_FSD_v3.geojson"))

    def run():
        model.fit(points, tuple(velocity), sigma=(0.5, 0.5)).grid(spacing=0.25)
        return model.fault_slip()

    seconds, table = timed(run)
    return seconds, f"{table.sizes['fault']:,} faults"


def _across_a_fault(with_track):
    """Simulated: 20 mm/yr on a fault that is locked to 12 km, under 80 stations and one track."""
    random, look = np.random.default_rng(0), (-0.6, -0.1, 0.79)
    trace = {"type": "LineString", "coordinates": [[-3e5, 0], [3e5, 0]]}
    fault = {"type": "Feature", "geometry": trace, "properties": {"rake": 180, "dip": 90}}
    points, pixels = (random.uniform(-1e5, 1e5, (2, count)) for count in (80, 1500))
    east, seen = (20 / np.pi * np.arctan(north / 12e3) for _, north in (points, pixels))
    velocity = np.outer([1, 0, 0], east) + random.normal(0, 0.5, (3, 80))
    sets = [gg.Displacement(tuple(points), tuple(velocity), sigma=(0.5,) * 3)]
    if with_track:
        air = np.sin(pixels[0] / 2e4) * np.cos(pixels[1] / 3e4)
        values = look[0] * seen + air + random.normal(0, 1, 1500)
        sets.append(gg.LineOfSight(tuple(pixels), values, look=look, sigma=1.0))
    model = gg.Kriging(fault_map={"type": "FeatureCollection", "features": [fault]})
    seconds, _ = timed(partial(model.fit_observations, sets), 2)
    slip = model.fault_slip().squeeze()
    return seconds, f"{slip.slip_rate:.1f} ± {slip.slip_rate_std:.1f} mm/yr for 20"


def with_a_track():
    return _across_a_fault(True)


def without_a_track():
    return _across_a_fault(False)
