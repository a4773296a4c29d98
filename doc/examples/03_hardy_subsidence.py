"""Hardy's test of pure prediction, on a simulated subsidence bowl (Hardy 1978, table 2).

Each function passes exactly through 49 samples without noise, and is judged at 49 other points. The
area, the range of rates and the kernels are his. His field exists only as a figure, so this one is
simulated, and his errors stand beside ours for comparison alone. This field is smoother than his,
and so favours deeper kernels.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.polynomial.polynomial import polyvander2d

import geogrid as gg

bowl = gg.datasets.simulate_subsidence_bowl()
samples, checks = ((table.easting, table.northing) for table in (bowl.samples, bowl.checks))


def multiquadric(**options):
    return gg.Multiquadric(units="cm/yr", **options).fit(samples, bowl.samples.up).predict


def bi_sixth_terms(coordinates):
    easting, northing = coordinates
    return polyvander2d(easting / 62e3 - 1, northing / 44e3 - 1, [6, 6])


HARDY = {  # kernel and depth in km: his standard error of a prediction, in cm/yr
    ("cone", 0): 0.44,
    ("hyperboloid", 5.62): 0.46,
    ("hyperboloid", 12.51): 0.60,
    ("hyperboloid", 14.19): 0.63,
    ("hyperboloid", 15.90): 0.67,
    ("reciprocal", 3.98): 0.56,
    ("reciprocal", 5.62): 0.46,
    ("reciprocal", 7.62): 0.43,
    ("reciprocal", 9.74): 0.45,
}
functions = {}
for (kernel, depth), his in HARDY.items():
    predict = multiquadric(kernel=kernel, depth=1e3 * depth or None, damping=0, trend="none")
    functions[f"{kernel}, {depth:.2f} km"] = predict, f"{his:.2f}"
coefficients = np.linalg.solve(bi_sixth_terms(samples), bowl.samples.up)
functions["bi-sixth polynomial"] = lambda where: bi_sixth_terms(where) @ coefficients, "erratic"
functions["Multiquadric()"] = multiquadric(), ""

print(f"Best depth for a spacing of 17.8 km: {gg.best_depth(17.8):.2f} km")
print(f"{'Simulated bowl, cm/yr':24} {'largest':>9} {'RMSE':>9} {'Hardy':>8}")
for name, (predict, his) in functions.items():
    error = predict(checks) - bowl.checks.up.to_numpy()
    print(
        f"{name:24} {error[abs(error).argmax()]:+9.2f} {np.sqrt(np.mean(error**2)):9.2f} {his:>8}"
    )

nodes = tuple(np.meshgrid(np.linspace(0, 124e3, 125), np.linspace(0, 88e3, 89)))
panels = {"simulated truth": bowl.truth} | {name: pair[0] for name, pair in functions.items()}
shown = ["simulated truth", "Multiquadric()", "cone, 0.00 km", "hyperboloid, 14.19 km"]
shown += ["reciprocal, 7.62 km", "bi-sixth polynomial"]
figure, axes = plt.subplots(2, 3, figsize=(11, 5.6), sharex=True, sharey=True, layout="constrained")
for ax, name in zip(axes.flat, shown, strict=True):
    rates = panels[name](nodes)
    filled = ax.contourf(*np.divide(nodes, 1e3), rates, range(-9, 1), cmap="Blues_r", extend="both")
    ax.plot(*np.divide(samples, 1e3), "k.", markersize=4)
    ax.plot(*np.divide(checks, 1e3), "r+", markersize=4, clip_on=False)
    ax.set(title=name, aspect=1)
figure.colorbar(filled, ax=axes, label="cm/yr", shrink=0.7)
figure.supxlabel("km; dots are samples, crosses are check points", fontsize="medium")
figure.savefig("hardy_subsidence.png", dpi=150)
