"""A chain of a block reduction, a trend and a spline, on simulated velocities."""

import matplotlib.pyplot as plt
import numpy as np
import verde as vd

import geogrid as gg

fault = gg.datasets.simulate_locked_fault(stations=2000)
table = fault.stations

chain = gg.Chain(
    [
        ("reduce", vd.BlockReduce(np.median, spacing=0.2)),  # degrees, as the coordinates are
        ("trend", vd.Vector([vd.Trend(1), vd.Trend(1)])),
        ("spline", gg.ElasticSpline()),
    ],
    crs="EPSG:4326",
)
chain.fit((table.longitude, table.latitude), (table.east, table.north))
grid = chain.grid(region=fault.region, spacing=0.025)  # the trend plus the spline, with strain

truth = fault.truth((table.longitude, table.latitude))
print(f"Peak shear {grid.max_shear.max():.0f} nanostrain/yr; simulated {truth.max_shear.max():.0f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
gg.plot.field(grid, "east_component", coastlines=False, ax=left)
left.plot(table.longitude, table.latitude, "k.", markersize=1)
gg.plot.strain(grid, coastlines=False, ax=right)
figure.suptitle("A simulated locked fault: block medians, a trend and a spline")
figure.savefig("chain.png", dpi=130)
