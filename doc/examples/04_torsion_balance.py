"""A local geoid from a simulated torsion-balance survey (after Tóth and Völgyesi 2002).

The paper's three solutions, and its Tables 2 and 3: the network adjustment, collocation of
{W_xz, W_yz} and collocation of {W_Δ, 2W_xy}, all tied to three control points and checked at ten
others. The real survey is not public. This one is simulated, and is much easier: it has no terrain
and no shallow geology, and its check points have no error.
"""

import matplotlib.pyplot as plt
import pandas as pd

import geogrid as gg

survey = gg.datasets.simulate_torsion_survey()
stations, checks = survey.stations, survey.checkpoints
coordinates, checkpoints = (stations.easting, stations.northing), (checks.easting, checks.northing)
gradient, curvature = (stations.w_xz, stations.w_yz), (stations.w_delta, stations.two_w_xy)

tied = {"control": survey.control, "crs": survey.crs}
models = {
    "network": gg.TorsionNetwork(**tied).fit(coordinates, curvature),
    "gradient": gg.Collocation(quantity="gradient", **tied).fit(coordinates, gradient),
    "curvature": gg.Collocation(quantity="curvature", **tied).fit(coordinates, curvature),
}
results = {}
for name, model in models.items():
    geoid, std = model.predict(checkpoints, return_std=True, quantity="geoid")
    xi, eta = model.predict(checkpoints, quantity="deflection")
    results[name] = pd.DataFrame({"geoid": geoid, "xi": xi, "eta": eta, "std": std}, checks.index)
solutions = pd.concat(results, axis=1)

print(f"{survey.description}\n\nTable 2, simulated: true minus computed geoid, mm")
misfits = 1000 * solutions.xs("geoid", axis=1, level=1).rsub(checks.geoid, axis=0)
stated = 1000 * solutions.xs("std", axis=1, level=1).pow(2).mean() ** 0.5
summary = {"std. deviation": misfits.std(), "rms": misfits.pow(2).mean() ** 0.5, "stated": stated}
print(pd.concat([misfits, pd.DataFrame(summary).T]).round(1))

print("\nTable 3, simulated: collocation minus network; geoid in mm, deflections in arcsec")
differences = {
    name: (results[name] - results["network"])[["geoid", "xi", "eta"]] * [1000, 1, 1]
    for name in ("gradient", "curvature")
}
print(pd.concat(differences, axis=1).agg(["min", "max", "mean", "std"]).T.round(2))

grid = models["curvature"].grid(spacing=400)
figure, axes = plt.subplots(2, 2, figsize=(12, 8.5), gridspec_kw={"wspace": 0.45, "hspace": 0.3})
gg.plot.contours(grid, "geoid", ax=axes[0, 0])
gg.plot.field(grid, "geoid_std", ax=axes[0, 1])
gg.plot.contours(grid, "xi", ax=axes[1, 0])
# The paper's Fig. 1: Tscherning-Rapp fitted to the empirical covariances, after a plane is removed.
classical = {"kernel": "tscherning_rapp", "estimation": "empirical", "trend": "affine"}
for name, pair in {"gradient": gradient, "curvature": curvature}.items():
    model = gg.Collocation(quantity=name, **classical).fit(coordinates, pair)
    binned = model.empirical_covariance()
    gg.plot.covariance(
        binned.distance, binned.empirical, binned.model, units="E²", label=name, ax=axes[1, 1]
    )
axes[1, 1].set_title("Tscherning-Rapp fit, after a plane is removed")
figure.suptitle("Collocation of curvature gradients: a simulated survey near Cegléd, Hungary")
figure.savefig("torsion_balance.png", dpi=150, bbox_inches="tight")
