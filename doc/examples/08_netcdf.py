"""Write a grid of simulated velocities and their strain to NetCDF, and read it again."""

import json

import matplotlib.pyplot as plt
import xarray as xr

import geogrid as gg

table = gg.datasets.simulate_locked_fault(stations=100).stations
model = gg.Kriging(crs="EPSG:4326").fit(
    (table.longitude, table.latitude),
    (table.east, table.north),
    sigma=(table.sigma_east, table.sigma_north),
)
model.grid(spacing=0.025, resolution=30e3).to_netcdf("strain.nc")

# The file holds the units, the CRS and the fitted parameters. Reading it needs only xarray.
grid = xr.load_dataset("strain.nc")
print("Variables:", *grid.data_vars)
print(f"Method {grid.method}, with a {json.loads(grid.parameters)['trend']} trend")
node = grid.sel(longitude=30, latitude=40, method="nearest")
print(f"Shear at 30° E, 40° N: {node.max_shear:.0f} ± {node.max_shear_std:.0f} nanostrain/yr")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
gg.plot.field(grid, "max_shear", coastlines=False, ax=left)
gg.plot.field(grid, "max_shear_std", coastlines=False, ax=right)
figure.suptitle("A simulated locked fault, drawn from strain.nc")
figure.savefig("netcdf.png", dpi=130)
