"""The parts of Kriging's default model, and its fit to a simulated locked fault."""

import matplotlib.pyplot as plt
import numpy as np

import geogrid as gg
from geogrid.kernels import Matern

SLIP, SIGMA = 25, 0.4  # mm/yr
DEPTH, RADIUS = 8e3, 80e3  # metres: the locking depth, and the radius of a block that turns


def simulate(x, y):
    """East and north velocity, and the shear strain rate along the fault."""
    r = np.hypot(x + RADIUS, y)
    spin = SLIP * (np.arctan((r - RADIUS) / DEPTH) / np.pi - 0.5) / RADIUS
    shear = 1e6 * SLIP / (2 * np.pi) * DEPTH / (DEPTH**2 + (r - RADIUS) ** 2) * r / RADIUS
    return -spin * y, spin * (x + RADIUS), shear


rng = np.random.default_rng(0)
stations = tuple(rng.uniform(-100e3, 100e3, (2, 300)))
velocities = tuple(rng.normal(simulate(*stations)[:2], SIGMA))


def prior(kernel):
    """With so much noise the data say nothing, and the model is the kernel alone."""
    model = gg.Kriging(kernel, trend="none", noise_scale=1, noise_floor=1e4)
    return model.fit(stations, velocities)


figure, (top, bottom) = plt.subplots(2, 3, figsize=(12, 7.8), layout="constrained")
kernels = {
    "(a) Divergence-free: no dilatation": Matern(60e3, 4.5, structure="divergence-free"),
    "(b) Curl-free: no rotation": Matern(60e3, 4.5, structure="curl-free"),
    "(c) As (a), with an anisotropy of 4": Matern(160e3, 4.5, structure="divergence-free", ratio=4),
}
nodes = np.array(np.meshgrid(*2 * [np.linspace(-95e3, 95e3, 20)]))
for ax, (title, kernel) in zip(top, kernels.items(), strict=True):
    draw = np.squeeze(prior(kernel).sample(tuple(nodes), random_state=1))
    ax.quiver(*nodes / 1e3, *draw, color="C0", pivot="middle", width=0.004)
    ax.set_title(title, loc="left")

model = gg.Kriging().fit(stations, velocities, sigma=SIGMA)
print(*model.kernel_.terms, sep="\n")

ax = bottom[0]
spread = prior(model.kernel_).grid(region=(-100e3, 100e3, -100e3, 100e3), spacing=2e3).exy_std
image = ax.pcolormesh(spread.easting / 1e3, spread.northing / 1e3, spread, cmap="YlOrBr", vmin=0)
figure.colorbar(image, label="Prior standard deviation of exy (nanostrain/yr)")
ax.plot(*np.divide(stations, 1e3), "k.", markersize=2)
ax.add_patch(plt.Circle((-RADIUS / 1e3, 0), RADIUS / 1e3, fill=False, linestyle="--"))
ax.axhline(0, color="C0", linewidth=1)
ax.set_title("(d) The amplitude finds the fault", loc="left")
for ax in (*top, bottom[0]):
    ax.set(xlabel="Easting (km)", ylabel="Northing (km)", xlim=(-100, 100), ylim=(-100, 100))
    ax.set_aspect(1)

x = np.linspace(-100e3, 100e3, 201)
profile = model.profile((x[0], 0), (x[-1], 0), size=x.size)
_, north, shear = simulate(x, 0)
for ax, name, truth in zip(bottom[1:], ("north_component", "exy"), (north, shear), strict=True):
    value, margin = profile[name], 1.96 * profile[f"{name}_std"]
    ax.fill_between(x / 1e3, value - margin, value + margin, alpha=0.3, lw=0, label="95% interval")
    ax.plot(x / 1e3, value, label="Predicted")
    ax.plot(x / 1e3, truth, "k--", linewidth=1, label="True")
    ax.set_xlabel("Easting (km), on the blue line of (d)")
bottom[1].set_title("(e) Predicted velocity", loc="left")
bottom[1].set_ylabel("North (mm/yr)")
bottom[1].legend(frameon=False)
bottom[2].set_title("(f) Predicted strain rate", loc="left")
bottom[2].set_ylabel("exy (nanostrain/yr)")
figure.suptitle("Above, random fields from three kernels. Below, a fit to a simulated locked fault")
figure.savefig("kriging_model.png", dpi=125)
