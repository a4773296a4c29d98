"""The slip deficit on the Japan Trench, beside that of a block model.

    python benchmarks/coupling.py FOLDER

The folder holds celeri's ``japan.msh`` and ``japan_station.csv``, and ``Mod.patch`` of Blocks.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import geogrid as gg

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    table = pd.read_csv(folder / "japan_station.csv")
    table = table.query("flag == 1 and 138.5 < lon < 146 and 36 < lat < 46")
    interface = gg.Interface(folder / "japan.msh", rate=83, azimuth=295)
    model = gg.Kriging(crs=4326, interfaces=[interface]).fit(
        table[["lon", "lat"]],
        table[["east_vel", "north_vel"]],
        sigma=table[["east_sig", "north_sig"]],
    )
    ours = model.coupling().to_dataframe().query("36.5 < latitude < 43 and longitude < 146")

    count = int(np.loadtxt(folder / "Mod.patch", max_rows=1))
    nodes = np.loadtxt(folder / "Mod.patch", skiprows=1, max_rows=count)
    patches = np.loadtxt(folder / "Mod.patch", skiprows=count + 2)
    middles = nodes[patches[:, :3].astype(int) - 1].mean(axis=1)
    nearest = KDTree(middles[:, :2]).query(ours[["longitude", "latitude"]])[1]
    ours[["block model", "its error"]] = patches[nearest][:, [4, 7]]  # of its dip slip
    columns = ["slip_deficit_rate", "slip_deficit_rate_std", "seen", "block model", "its error"]
    print(ours.groupby(ours.depth // 2e4 * 20)[columns].mean().round(1))
    print(f"{1 - ours['block model'].between(0, interface.rate).mean():.0%} of the block model's")
    print("deficits are negative, or exceed the convergence.")
