"""Choose a kernel's length by the MSDR of held-out stations, on simulated velocities."""

import matplotlib.pyplot as plt
import numpy as np
import verde as vd

import geogrid as gg

table = gg.datasets.simulate_locked_fault().stations
coordinates, velocities = (table.longitude, table.latitude), (table.east, table.north)
sigma = (table.sigma_east, table.sigma_north)

folds = vd.BlockKFold(spacing=0.25, n_splits=5, shuffle=True, random_state=0)
lengths, rmse, msdr = np.arange(50, 201, 20), [], []  # km
for length in lengths:
    kernel = gg.kernels.Matern(1e3 * length, 2.5, variance=100)
    model = gg.Kriging(kernel, noise_scale=1, noise_floor=0, crs="EPSG:4326")
    result = gg.cross_validate(model, coordinates, velocities, sigma=sigma, cv=folds)
    rmse.append(result.rmse.item())
    msdr.append(result.msdr.item())
    print(f"{length:3} km: RMSE {rmse[-1]:.2f} mm/yr, MSDR {msdr[-1]:.2f}")

# A poor model with wide error bars also has an MSDR of 1, so only the accurate ones compete.
accurate = np.array(rmse) < 1.1 * min(rmse)
best = lengths[accurate][np.abs(np.log(msdr))[accurate].argmin()]
print(f"Chosen: {best} km")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(lengths, rmse, "o-")
left.set(xlabel="Length (km)", ylabel="RMSE (mm/yr)", title="Accuracy", ylim=0)
right.plot(lengths, msdr, "o-")
right.axhline(1, color="0.5", linewidth=1)
right.set(xlabel="Length (km)", ylabel="MSDR", title="Error bars: too small above 1", ylim=0)
for ax in (left, right):
    ax.axvline(best, color="C1", linestyle="--", label="Chosen")
left.legend()
figure.suptitle("Held-out stations across a simulated locked fault")
figure.savefig("model_selection.png", dpi=130)
