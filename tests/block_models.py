"""Simulated block models and interfaces with known slip. The velocities come from cutde."""

from types import SimpleNamespace

import numpy as np
import xarray as xr
from cutde import halfspace
from scipy.spatial import Voronoi
from scipy.special import ndtr

KM = 1e3


def moved_by(triangles, slips, places):
    """East, north and up, (3, n), when the upper side of each triangle moves by its vector."""
    normal = np.cross(*(triangles[:, 1:] - triangles[:, :1]).swapaxes(0, 1))
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    along = np.cross([0, 0, 1], normal) / np.hypot(*normal[:, :2].T)[:, None]
    own = np.einsum("tck,tk->tc", np.stack([along, np.cross(normal, along), normal], axis=1), slips)
    points = np.column_stack([places, np.zeros(len(places))])
    return halfspace.disp_free(points, triangles.copy(), own.copy(), 0.25).T


def block_model(seed, rates=True, stations=160, blocks=9, missing=0.15):
    """Voronoi blocks in a shear zone, and a map of them that is incomplete and inexact."""
    rng = np.random.default_rng(seed)
    centres = rng.uniform(-170, 170, (blocks, 2))
    motions = np.outer(centres[:, 0], [-0.02, -0.08]) + rng.normal(0, 2, (blocks, 2))
    ring = 1e4 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    cells, places = Voronoi(np.vstack([centres, ring])), rng.uniform(-150, 150, (stations, 2))
    velocity = motions[np.linalg.norm(places[:, None] - centres, axis=2).argmin(axis=1)].T.copy()
    features, truth = [], []
    for (right, left), corners in zip(cells.ridge_points, cells.ridge_vertices, strict=True):
        if max(right, left) >= blocks:
            continue
        start, end = cells.vertices[corners]
        along = (end - start) / np.linalg.norm(end - start)
        across = np.array([-along[1], along[0]])
        if (centres[left] - centres[right]) @ across < 0:
            right, left = left, right
        strike_slip, shortening = np.array([along, across]) @ (motions[right] - motions[left])
        dip = np.radians(rng.uniform(30, 60) if abs(shortening) > abs(strike_slip) / 2 else 89.9)
        throw = shortening * np.tan(dip) * (dip < 1.5)
        depth, creep = rng.uniform(7, 22), rng.uniform(0.3, 1) * (dip > 1.5 and rng.random() < 0.3)
        down = depth * np.append(-across / np.tan(dip), -1)
        a, b = np.append(start, 0), np.append(end, 0)
        deficit = (1 - creep) * np.append(motions[right] - motions[left], throw)
        plane = np.array([[a, a + down, b], [b, a + down, b + down]])
        velocity -= moved_by(plane, np.array([deficit, deficit]), places)[:2]

        # The map is cut 250 km from the middle, and its long faults are in pieces.
        line = start + np.linspace(0, 1, 4000)[:, None] * (end - start)
        line = line[np.abs(line).max(axis=1) < 250]
        span = np.linalg.norm(line[-1] - line[0]) if len(line) else 0
        if span < 10 or rng.random() < missing:
            continue
        dip_slip = np.copysign(np.hypot(shortening, throw), shortening)
        rate, rake = np.hypot(strike_slip, dip_slip), np.degrees(np.arctan2(dip_slip, strike_slip))
        for piece in np.array_split(line, max(1, round(span / 100))):
            stated = {
                "dip": min(90, np.degrees(dip) + rng.normal(0, 7) * (dip < 1.5)),
                "rake": rake + rng.normal(0, 10),
                "slip_rate": rate * rng.lognormal(0, 0.4),
            }
            trace = piece[[0, -1]] + rng.normal(0, 0.3, (2, 2))
            features.append((trace, stated))
            truth.append((rate, KM * depth, creep))
    for start in rng.uniform(-150, 150, (4, 2)):  # faults that are mapped, but hardly slip
        stated = {"rake": rng.choice([0.0, 90, 180]), "slip_rate": rng.lognormal(-1, 0.4)}
        features.append((np.array([start, start + rng.normal(0, 30, 2)]), stated))
        truth.append((0, np.nan, np.nan))
    features = [
        {
            "type": "Feature",
            "properties": {k: v for k, v in stated.items() if rates or k != "slip_rate"},
            "geometry": {"type": "LineString", "coordinates": (KM * trace).tolist()},
        }
        for trace, stated in features
    ]
    return SimpleNamespace(
        places=tuple(KM * places.T),
        data=tuple(velocity + rng.normal(0, 0.4, velocity.shape)),
        fault_map={"type": "FeatureCollection", "features": features},
        **dict(zip(("slip_rate", "locking_depth", "creep"), np.transpose(truth), strict=True)),
    )


def slab_depth(easting):
    """Metres. The trench runs north along easting 0, and the slab steepens toward the east."""
    return 4 * KM + 0.1 * easting + easting**2 / (1500 * KM)


def subduction_zone(seed, stations=110, rate=50.0, azimuth=70.0):
    """Coupling with asperities and an uneven lower edge, seen from a coast 80 km inland."""
    rng = np.random.default_rng(seed)
    edge, waves = rng.uniform(22, 45) * KM, rng.normal(0, 1 / (70 * KM), (2, 6))
    phases, mean = rng.uniform(0, 2 * np.pi, 6), rng.uniform(0, 1.2)

    def coupling(easting, northing):
        rough = np.cos(np.column_stack([easting, northing]) @ waves + phases).sum(axis=1) / 2
        return ndtr(mean + rough - (slab_depth(easting) - edge).clip(-5 * KM) / (8 * KM) - 0.6)

    x, y = np.meshgrid(np.linspace(0, 264, 13) * KM, np.linspace(-300, 300, 21) * KM)
    nodes = np.stack([x, y, -slab_depth(x)], axis=-1)
    a, b, c, d = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, :-1], nodes[1:, 1:]
    triangles = np.stack([[a, d], [b, c], [c, b]], axis=-2).reshape(-1, 3, 3)
    middle, run = triangles.mean(axis=1), triangles[:, 1] - triangles[:, 0]
    east, north = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    dragged = np.column_stack(np.broadcast_arrays(east, north, east * run[:, 2] / run[:, 0]))
    dragged *= (rate * coupling(*middle.T[:2]) / np.linalg.norm(dragged, axis=1))[:, None]
    places = rng.uniform([80, -280], [400, 280], (stations, 2)) * KM
    sigma = np.array([[0.5], [0.5], [1.5]])
    velocity = moved_by(triangles, dragged, places) + sigma * rng.normal(size=(3, stations))
    velocity[:2] += np.sin(places.T[::-1] / (150 * KM) + phases[:2, None])  # of other causes
    axes = {"y": np.linspace(-300, 300, 61) * KM, "x": np.linspace(0, 264, 67) * KM}
    return SimpleNamespace(
        places=tuple(places.T),
        data=tuple(velocity),
        sigma=tuple(np.repeat(sigma, stations, axis=1)),
        grid=xr.DataArray(np.tile(-slab_depth(axes["x"]) / KM, (61, 1)), axes),
        coupling=coupling,
    )
