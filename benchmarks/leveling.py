"""LevelingAdjustment on simulated networks: its errors against its uncertainties, and its cost.

Run as ``python benchmarks/leveling.py``. It takes about two minutes, and needs Linux or macOS.
"""

import resource
import sys
import time
from collections import defaultdict

import numpy as np

import geogrid as gg
from geogrid.datasets import simulate_leveling_network

between = tuple(np.random.default_rng(0).uniform(0, [124e3, 88e3], (200, 2)).T)
results, factors = defaultdict(list), []
for seed in range(200):
    network = simulate_leveling_network(seed=seed, lines=5, sections=3)
    model = gg.LevelingAdjustment().fit(network.marks, network.observations)
    factors.append(model.variance_factor_)
    for year in (1964, 2010):
        table = model.heights(year)
        error = table.height - network.true_heights(year)
        results[f"heights in {year} (mm)"].append((1e3 * error, 1e3 * table.height_std))
    error = table.velocity - network.truth((table.easting, table.northing))
    results["velocities at the marks (mm/yr)"].append((error, table.velocity_std))
    values, std = model.predict(between, return_std=True)
    results["velocities anywhere (mm/yr)"].append((values - network.truth(between), std))

print(f"200 simulated networks of {len(table)} marks; mean variance factor {np.mean(factors):.2f}")
print(f"{'':32} {'RMSE':>6} {'MSDR':>6} {'in 95%':>7}")
for name, pairs in results.items():
    error, std = np.swapaxes(pairs, 0, 1)
    rmse, msdr = np.sqrt(np.mean(error**2)), np.mean((error / std) ** 2)
    print(f"{name:32} {rmse:6.2f} {msdr:6.2f} {np.mean(abs(error) < 1.96 * std):7.1%}")

network, start = simulate_leveling_network(lines=25, sections=18), time.process_time()
model = gg.LevelingAdjustment().fit(network.marks, network.observations)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
    1 if sys.platform == "darwin" else 1024
)
print(
    f"{len(network.marks):,} marks, {len(network.observations):,} observations, "
    f"{len(model.nodes_[0]):,} nodes: {time.process_time() - start:.0f} s, {peak / 1e9:.2f} GB"
)
