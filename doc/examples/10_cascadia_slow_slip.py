"""The slow slip of August 2010 in Cascadia, from three years of real daily GNSS positions."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.dates import DateFormatter

import geogrid as gg

names = """ALBH BLYN KTBW NEAH P064 P399 P400 P401 P402 P403 P418 P419 P423 P424 P426 P435 P436 P437
P438 P439 PABH PCOL SC02 SC03 SEAT SEDR TWHL"""
files = [gg.datasets.fetch_file(f"cascadia_series/{name}.pbo.nam08.csv") for name in names.split()]
series = gg.read_series(files).drop_vars(["up", "sigma_up"]).sel(time=slice("2009", "2011"))
model = gg.TimeKriging().fit_series(series)

weeks = pd.date_range("2010-08-08", periods=4, freq="7D")
cube = model.grid(spacing=0.04, times=weeks[1:], since=weeks[:-1], transient=True)
west = -cube.east_component.sum("time").min()
print(f"From {weeks[0]:%F} to {weeks[-1]:%F} the ground moved up to {west:.1f} mm west")

figure, (maps, records) = plt.subplots(
    2, 3, figsize=(12, 6), height_ratios=[3, 2], layout="constrained"
)
colors = {"cmap": "RdBu_r", "vmin": -3, "vmax": 3}
for ax, start, end in zip(maps, weeks, weeks[1:], strict=False):
    gg.plot.field(cube.sel(time=end), "east_component", confidence=0.95, ax=ax, **colors)
    ax.plot(series.longitude, series.latitude, "k.", markersize=3, scalex=False, scaley=False)
    ax.set_title(f"Eastward motion, {start.day} to {end:%d %B}")
    ax.locator_params(nbins=3)

for ax, name in zip(records, ["P418", "P435", "ALBH"], strict=True):  # from south to north
    east = series.east.sel(station=name, time=slice("2010-05", "2010-11")).dropna("time")
    place = east.longitude.item(), east.latitude.item()
    field = model.predict((*place, east.time.values))[0]
    field += np.median(east - field)  # a station's offset is its own
    ax.plot(east.time, east - field[0], ".", markersize=3, label="daily positions")
    ax.plot(east.time, field - field[0], "k", label="the field")
    ax.xaxis.set_major_formatter(DateFormatter("%b"))
    ax.set(title=f"{name} in 2010", ylabel="East (mm)", ylim=(-5, 5))
    maps[0].annotate(name, place, (3, 3), textcoords="offset points", size="small")
records[2].legend(loc="lower left")
figure.savefig("cascadia_slow_slip.png", dpi=120)
