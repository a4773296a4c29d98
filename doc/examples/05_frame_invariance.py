"""Deformation between two surveys, each in its own frame (Dermanis 1985).

A simulated network straddles a shear zone. Its second survey is turned by a degree against the
first. Infinitesimal strain reads that turn as shortening, and zero-mean collocation cannot absorb
it; the finite strain of triangles is untouched. The table then tells this beforehand, for any
linear gridder.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import verde as vd

import geogrid as gg
from geogrid.kernels import Matern

rng = np.random.default_rng(1)
first = np.reshape(vd.grid_coordinates((0, 2000, 0, 1600), spacing=400), (2, -1)).T
first += rng.uniform(-100, 100, first.shape)
moved = first + np.outer(np.tanh((first[:, 1] - 800) / 300), [0.03, 0])
cosine, sine = np.cos(np.radians(1)), np.sin(np.radians(1))
second = moved @ [[cosine, sine], [-sine, cosine]] + [12.0, -7.0]

triangles = gg.Triangulation(min_angle=10, units="m")
collocation = gg.Kriging(Matern(1500), trend="none", noise_scale=1, noise_floor=1e-3, units="m")
nodes = {"region": (0, 2000, 0, 1600), "spacing": 10, "uncertainty": False}
panels = {
    "Triangles, finite": (triangles, True),
    "Triangles, infinitesimal": (triangles, False),
    "Zero-mean collocation, finite": (collocation, True),
}
figure, axes = plt.subplots(1, 3, figsize=(16, 4), sharey=True, gridspec_kw={"wspace": 0.35})
print("Largest change of e1 when the second frame turns by 1°:")
for ax, (title, (model, finite)) in zip(axes, panels.items(), strict=True):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A rotation of")  # the mistake that this example shows
        one_frame = model.fit(first, moved - first).grid(**nodes, finite=finite)
        two_frames = model.fit(first, second - first).grid(**nodes, finite=finite)
    print(f"  {title:32}{abs(two_frames.e1 - one_frame.e1).max().item():12,.0f} nanostrain")
    gg.plot.strain(two_frames, "e1", ax=ax).set_title(f"{title}: e1")
    ax.label_outer()
figure.suptitle("A simulated shear zone, with the second survey turned by 1°", y=1.02)
figure.savefig("frame_invariance.png", dpi=150, bbox_inches="tight")

alignment = gg.align_epochs(first, second, stable=first[:, 1] < 150)
print(f"\nThe southern row of stations puts the turn at {-alignment.rotation:.3f}°.\n")
print(gg.frame_invariance(collocation, first))

warnings.filterwarnings("ignore", category=FutureWarning, module="verde")
fixed = {"noise_scale": 1, "noise_floor": 0.1}
gridders = {
    "Triangulation()": gg.Triangulation(),
    'Kriging, trend="none"': collocation,
    'Kriging, trend="rigid"': gg.Kriging(Matern(800), trend="rigid", **fixed),
    'Kriging, trend="affine"': gg.Kriging(Matern(800), trend="affine", **fixed),
    "Kriging, affine, divergence-free": gg.Kriging(
        Matern(800, structure="divergence-free"), trend="affine", **fixed
    ),
    "Kriging, anisotropic": gg.Kriging(Matern(800, ratio=2), **fixed),
    "ElasticSpline()": gg.ElasticSpline(),
    "ElasticSpline(poisson=-1)": gg.ElasticSpline(poisson=-1),
    "Multiquadric()": gg.Multiquadric(),
    'Multiquadric(trend="affine")': gg.Multiquadric(trend="affine"),
    "Multiquadric, exact cones, affine": gg.Multiquadric(kernel="cone", damping=0, trend="affine"),
    "Collocation()": gg.Collocation(),
    "verde.Linear()": vd.Linear(),
    "verde.Linear(rescale=True)": vd.Linear(rescale=True),
    "verde.Cubic()": vd.Cubic(),
    "verde.KNeighbors()": vd.KNeighbors(),
    "verde.Trend(1)": vd.Trend(1),
    "verde.Spline()": vd.Spline(),
    "verde.Chain of Trend(1), Spline()": vd.Chain([("a", vd.Trend(1)), ("b", vd.Spline())]),
    "verde.VectorSpline2D()": vd.VectorSpline2D(),
}
print(f"\n{'':36}{'independent':24}common\n{'':36}" + "rigid       similarity  " * 2)
for name, gridder in gridders.items():
    report = gg.frame_invariance(gridder, first)
    cells = (
        "yes" if getattr(report, change) else f"no {size:.0e}"
        for change, size in report.violations.items()
    )
    print(f"{name:36}" + "".join(f"{cell:12}" for cell in cells))
