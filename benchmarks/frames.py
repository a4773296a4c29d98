"""The fit of forty files in forty frames, beside that of the same stations as one file.

The stations are those of the Alpine-Himalayan file and 1,100 repeats. The frames are simulated,
with the seed that is given as an argument, or 0.
"""

import sys
from time import perf_counter

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2

import geogrid as gg
from geogrid.estimators.merging import velocity_sets

if __name__ == "__main__":
    rng, belt = (
        np.random.default_rng(int(*sys.argv[1:2])),
        gg.datasets.fetch_alpine_himalayan_gnss(),
    )
    repeats = belt.sample(15_000 - len(belt), random_state=0)
    repeats[["east", "north"]] += rng.normal(0, 0.3, (len(repeats), 2))
    table = pd.concat([belt, repeats], ignore_index=True)
    places = table[["longitude", "latitude"]].to_numpy()
    # Files are regional, and overlap.
    file = kmeans2(places + rng.normal(0, 4, places.shape), 40, minit="++", seed=0)[1]
    tables, motions = {}, []
    for number in pd.Series(file).value_counts().index:
        own = table[file == number].copy()
        pole = gg.EulerPole.from_vector(rng.normal(0, 0.2, 3) * bool(tables))
        own[["east", "north"]] += (motion := pole.velocity(places[file == number]))
        tables[f"file {number}"] = own
        motions.append(motion.mean(axis=0))

    seconds = []
    for each in ({"whole": table}, tables):
        start = perf_counter()
        model = gg.Kriging(crs=4326).fit_observations(velocity_sets(each, vertical=False))
        middle = perf_counter()
        model.grid((-10, 120, 10, 55), spacing=0.5)
        seconds.append([middle - start, perf_counter() - start])
    print("Seconds to fit, and with a grid: one file, and forty", np.round(seconds).tolist())
    print("Forty over one:", np.divide(*seconds[::-1]).round(2))
    frames = model.frames().to_dataframe()[1:]
    error = np.abs(frames[["east", "north"]] - np.array(motions[1:])).to_numpy()
    scores = error / frames[["east_std", "north_std"]].to_numpy()
    print(f"Median error of a frame {np.median(error):.2f} mm/yr, or {np.median(scores):.2f} std")
    print(f"Within two std: {np.mean(scores < 2):.0%}. Files not tied: {np.sum(~frames.tied)}")
