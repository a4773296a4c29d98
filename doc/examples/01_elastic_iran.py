"""The velocity field of Iran from elastic Green's functions (Sandwell and Wessel 2016).

The classical workflow, step by step: a Mercator map, ν = 0.5, smoothing by dropping the smallest
singular values, a random split into training and test stations, a 1′ grid masked far from the
data, and the residuals. The velocities are those of Khorrami et al. (2019).
"""

import matplotlib.pyplot as plt
import numpy as np
import verde as vd
from sklearn.model_selection import train_test_split

import geogrid as gg

region = (44, 64, 25, 40)
table = gg.datasets.fetch_iran_gnss()
table = table[vd.inside((table.longitude, table.latitude), region)]
X = table[["longitude", "latitude"]].to_numpy()
y = table[["east", "north"]].to_numpy()
sigma = table[["sigma_east", "sigma_north"]].to_numpy()

# The truncation is chosen on stations of its own, so that the test stations stay unseen.
train, test = train_test_split(np.arange(len(X)), test_size=0.2, random_state=0)
inner, check = train_test_split(train, test_size=0.25, random_state=0)
model = gg.ElasticSpline(
    poisson=0.5, projection="mercator", truncation=1e-3, truncation_by="ratio", crs="EPSG:4326"
)
ratios = np.geomspace(0.3, 1e-4, 30)
sweep = model.fit(X[inner], y[inner], sigma=sigma[inner]).sweep(ratios)
scores = [each.score(X[check], y[check]) for each in sweep]
model.set_params(truncation=ratios[np.argmax(scores)])

result = gg.cross_validate(model, X, y, sigma=sigma, cv=[(train, test)]).sel(station=np.sort(test))
print(f"{len(train)} stations to train on and {len(test)} to test.")
print(f"Singular values below {model.truncation:.2g} of the largest are dropped.")
print(f"Truncated: R² {result.r2:.2f}, RMSE {result.rmse:.2f} mm/yr, MSDR {result.msdr:.2f}")
default = gg.cross_validate(
    gg.ElasticSpline(crs="EPSG:4326"), X, y, sigma=sigma, cv=[(train, test)]
)
print(f"Default:   R² {default.r2:.2f}, RMSE {default.rmse:.2f} mm/yr, MSDR {default.msdr:.2f}")

model.fit(X, y, sigma=sigma)
grid = model.grid(region, spacing=1 / 60, max_distance=150e3, uncertainty=False)
print(f"The grid has {grid.sizes['latitude']} × {grid.sizes['longitude']} nodes.")

figure, axes = plt.subplots(2, 3, figsize=(17, 9), gridspec_kw={"wspace": 0.45, "hspace": 0.3})
gg.plot.velocities(table, confidence=None, ax=axes[0, 0]).set_title("Observed")
gg.plot.field(grid, "east_component", ax=axes[0, 1])
gg.plot.field(grid, "north_component", ax=axes[0, 2])
axes[1, 0].semilogx(ratios, scores, "o-", markersize=3)
axes[1, 0].axvline(model.truncation, color="0.5", linewidth=0.8)
axes[1, 0].set(xlabel="Least singular value kept / largest", ylabel="R² of unseen stations")
gg.plot.residuals(result, ax=axes[1, 1]).set_title("Residuals of the test stations")
gg.plot.strain(grid, "dilatation", ax=axes[1, 2])
figure.savefig("elastic_iran.png", dpi=110, bbox_inches="tight")
