"""A local geoid from a simulated torsion-balance survey, by the procedure of the paper.

Gy. Tóth and L. Völgyesi (2002), Comparison of interpolation and collocation techniques using
torsion balance data, Reports on Geodesy 61(1), 171-182.

This prints the paper's Tables 1 to 3 and draws its Figs. 1 to 8, with geogrid's default beside
them. The real survey is not public. The simulated one has its size, and gradients as rough.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyproj
import verde as vd

import geogrid as gg

survey = gg.datasets.simulate_torsion_survey(hard=True)
measured, control, checks = survey.measured, survey.control, survey.checkpoints
coordinates = measured.easting, measured.northing
pairs = {"gradient": ["w_xz", "w_yz"], "curvature": ["w_delta", "two_w_xy"]}
quantities = {"geoid": ["geoid"], "deflection": ["xi", "eta"]}

# Remove the normal field (eqs. 7 and 8), and then a plane (eq. 9).
longitude, latitude = pyproj.Transformer.from_crs(survey.crs, 4326, True).transform(*coordinates)
residual = measured[["w_xz", "w_yz", "two_w_xy", "w_delta"]].copy()
residual["w_xz"] -= 8.12 * np.sin(2 * np.radians(latitude))
residual["w_delta"] -= 10.26 * np.cos(np.radians(latitude)) ** 2
residual = residual.apply(lambda column: vd.Trend(1).filter((longitude, latitude), column)[1])


def collocate(pair, quantity):
    """Eqs. 10 and 11, with 2 E of noise, and that quantity's control held about its mean."""
    held = control[quantities[quantity]]
    model = gg.Collocation(
        quantity=pair,
        control=control[["easting", "northing"]].join(held - held.mean()),
        kernel="tscherning_rapp",
        b=4,
        estimation="empirical",
        noise=2,
        trend="none",
        crs=survey.crs,
    )
    return model.fit(coordinates, residual[pairs[pair]]), held.mean()


# A solution has a model for each quantity, and the mean to restore.
warnings.filterwarnings("ignore", "control has no .* geoid")  # those of the deflections need none
solutions = {pair: {name: collocate(pair, name) for name in quantities} for pair in pairs}
# These two remove EGM96 as well, and restore it in what they predict.
tied = {"control": control, "remove_normal": True, "global_model": "EGM96", "crs": survey.crs}
network = gg.TorsionNetwork(**tied).fit(coordinates, measured[pairs["curvature"]])
default = gg.Collocation(quantity="curvature", **tied)
default.fit(coordinates, measured[pairs["curvature"]])
for name, model in {"network": network, "default": default}.items():
    solutions[name] = dict.fromkeys(quantities, (model, 0))


def predict(solution, points):
    """The geoid in mm and the deflections in arcsec."""
    parts = []
    for quantity, (model, mean) in solutions[solution].items():
        values = np.atleast_2d(
            model.predict((points.easting, points.northing), quantity=quantity)
        ).T
        parts.append(pd.DataFrame(values, points.index, quantities[quantity]) + mean)
    return pd.concat(parts, axis=1) * [1000, 1, 1]


print(f"{survey.description}\n\nTable 1, simulated: gradients less the normal field and a plane, E")
print(residual.agg(["mean", "min", "max", "std"]).T.round(1) + 0.0)

print("\nTable 2, simulated: check point minus computed geoid, mm")
names = ["network", "gradient", "curvature", "default"]
found = {name: predict(name, checks) for name in names}
misfits = pd.DataFrame({name: 1000 * checks.geoid - found[name].geoid for name in names})
summary = {"std. deviation": misfits.std(), "rms": misfits.pow(2).mean() ** 0.5, "expected rms": {}}
for name in names:
    model, _ = solutions[name]["geoid"]
    _, std = model.predict((checks.easting, checks.northing), True, quantity="geoid")
    summary["expected rms"][name] = 1000 * np.mean(std**2 + checks.sigma_geoid**2) ** 0.5
print(pd.concat([misfits, pd.DataFrame(summary).T]).round().astype(int))
print("The paper's real survey has standard deviations of 80, 35 and 19 mm.")

print("\nTable 3, simulated: collocation minus network; geoid in mm, deflections in arcsec")
differences = pd.concat({name: found[name] - found["network"] for name in names[1:]}, axis=1)
print(differences.agg(["min", "max", "mean", "std"]).T.round(2))
print(
    f"\nThe default puts the noise at {default.noise_['curvature']:.1f} E, where the paper has 2."
)

figure, axes = plt.subplots(3, 3, figsize=(14, 10), layout="constrained")
figure.get_layout_engine().set(wspace=0.06, hspace=0.05)
axes = axes.ravel()
for pair in pairs:
    binned = solutions[pair]["geoid"][0].empirical_covariance()
    curves = binned.distance, binned.empirical, binned.model
    gg.plot.covariance(*curves, units="E²", label=pair, ax=axes[0]).set_box_aspect(0.78)

east, north = (np.array(each) / 1000 for each in coordinates)
axes[1].plot(east[network.sides_].T, north[network.sides_].T, color="0.7", linewidth=0.5)
for name, table, style in (("control", control, "ks"), ("check point", checks, "C3^")):
    axes[1].plot(table.easting / 1000, table.northing / 1000, style, label=name)
axes[1].set(xlabel="Easting (km)", ylabel="Northing (km)", aspect=1)
axes[1].legend(ncols=2, loc="upper center", frameon=False, borderpad=0)
axes[1].set_ylim(top=north.max() + 4)

nodes = default.grid(spacing=500, uncertainty=False)
points = nodes.geoid.to_dataframe().reset_index()
paper = predict("curvature", points)
difference = paper - predict("network", points)
shared = {  # the unit, contours and colours of maps that are to be compared
    "deflection": ("arcsec", np.arange(-1, 5.1, 0.5), "viridis"),
    "geoid": ("m", np.arange(42.35, 42.86, 0.05), "viridis"),
    "difference": ("arcsec", np.arange(-2.5, 2.6, 0.5), "RdBu_r"),
}
maps = {
    "ξ by collocation": (paper.xi, *shared["deflection"]),
    "η by collocation": (paper.eta, *shared["deflection"]),
    "Geoid by collocation": (paper.geoid / 1000, *shared["geoid"]),
    "Geoid by geogrid's default, with EGM96": (nodes.geoid, *shared["geoid"]),
    "ξ, collocation − network": (difference.xi, *shared["difference"]),
    "η, collocation − network": (difference.eta, *shared["difference"]),
    "Geoid, collocation − network": (difference.geoid, "mm", np.arange(-80, 81, 20), "RdBu_r"),
}
for ax, (values, units, levels, cmap) in zip(axes[2:], maps.values(), strict=True):
    layer = nodes.geoid.copy(data=np.reshape(np.array(values), nodes.geoid.shape))
    colors = {"cmap": cmap, "vmin": levels[0], "vmax": levels[-1]}
    grid = layer.assign_attrs(units=units).to_dataset(name="map")
    gg.plot.contours(grid, "map", levels=levels, ax=ax, **colors)
titles = ["Tscherning-Rapp covariances", f"The network of {len(network.sides_)} sides", *maps]
for ax, letter, title in zip(axes, "abcdefghi", titles, strict=True):
    ax.set_title("")
    ax.set_title(f"({letter}) {title}", loc="left")
figure.suptitle("A geoid from the curvature gradients of a simulated torsion-balance survey")
figure.savefig("torsion_balance.png", dpi=150, bbox_inches="tight")
