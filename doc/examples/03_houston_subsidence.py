"""Subsidence around Houston and Galveston, from 230 real GNSS rates for 2019 to 2023.

The rates are those of Turco, Greuter and Wang (2025). Neighbouring stations differ by several
mm/yr, so a surface that passes through every one predicts worse than their mean does. The default
Multiquadric estimates how much to smooth.
"""

import matplotlib.pyplot as plt

import geogrid as gg

table = gg.datasets.fetch_houston_subsidence()
distinct = table.drop_duplicates(["longitude", "latitude"])
common = {"crs": "EPSG:4326", "units": "mm/yr"}
models = {
    "Multiquadric()": gg.Multiquadric(**common),
    "cones": gg.Multiquadric(kernel="cone", **common),
    "point masses": gg.Multiquadric(kernel="reciprocal", **common),
    "point masses, exact, best depth": gg.Multiquadric(
        kernel="reciprocal", depth="best", damping=0, trend="none", **common
    ),
}
print(f"{len(distinct)} distinct stations, spread {distinct.up.std():.2f} mm/yr. In 10 folds:")
for name, model in models.items():
    scores = gg.cross_validate(model, (distinct.longitude, distinct.latitude), distinct.up, cv=10)
    print(
        f"  {name:32} RMSE {scores.rmse.item():.2f} mm/yr, MSDR {scores.msdr.item():.2f}, "
        f"{scores.coverage.item():.0%} within the 95% intervals"
    )

model = models["Multiquadric()"].fit((table.longitude, table.latitude), table.up)
grid = model.grid(region=(-96.3, -94.6, 28.9, 30.6), spacing=0.01, data_names="rate")
lowest = grid.isel(grid.rate.argmin(...))
print(f"Noise of one station: {model.noise_std():.1f} mm/yr")
print(
    f"Fastest subsidence: {lowest.rate.item():.1f} ± {lowest.rate_std.item():.1f} mm/yr at "
    f"{-lowest.longitude.item():.2f}°W, {lowest.latitude.item():.2f}°N"
)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
gg.plot.contours(grid, "rate", ax=left).set_title("Vertical rate, 2019 to 2023")
gg.plot.field(grid, "rate_std", ax=right).set_title("Its standard deviation")
for ax in (left, right):
    ax.plot(table.longitude, table.latitude, "k.", markersize=3, scalex=False, scaley=False)
figure.savefig("houston_subsidence.png", dpi=150, bbox_inches="tight")
