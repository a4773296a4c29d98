"""Compaction under Houston from 1973 to 2020, from real monthly readings of extensometers."""

import re
import zipfile

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.dates import YearLocator

import geogrid as gg

path = gg.datasets.fetch_file("houston_series/USGS_2020_Compaction.zip")
with zipfile.ZipFile(path) as archive:
    files = {re.sub(r"TABLE\d+_|\.txt", "", file): file for file in archive.namelist()}
    listing = archive.read(files["CompactionSites"]).decode().replace("Cinco MUD", "Fort Bend")
    tables = []
    for longitude, latitude, site in re.findall(r"\t(-\S+)\t(\S+)\t([\w ]+)", listing):
        if "Shallow" not in site:  # where a site has two, the deep one spans more of the aquifers
            file = archive.open(files[site.replace(" ", "")])
            table = pd.read_csv(file, sep="\t", parse_dates=["DATE"]).dropna()
            tables.append(table.assign(site=site, x=float(longitude), y=float(latitude)))
data = pd.concat(tables, ignore_index=True)
data["up"] = -304.8 * data.CUMULATIVE_COMPACTION  # from feet, positive down

# Extensometers have no antenna to change, so with robust=False no jump is taken for a step.
model = gg.TimeKriging(crs="EPSG:4326", robust=False).fit((data.x, data.y, data.DATE), data.up)
data["field"] = model.predict((data.x, data.y, data.DATE))
data["field"] += (data.up - data.field).groupby(data.site).transform("mean")  # each has an offset
print(f"{'mm':22} observed  field  RMS misfit")
for site, own in data.groupby("site"):
    observed, field = own[["up", "field"]].iloc[-1] - own[["up", "field"]].iloc[0]
    print(f"{site:22} {observed:8.0f} {field:6.0f} {(own.up - own.field).std():11.0f}")

years = [1974, 1980, 1990, 2020]
cube = model.grid(
    region=(-95.8, -94.7, 29.3, 30), spacing=0.02, times=years[1:], since=years[:-1], rate=True
)
figure = plt.figure(figsize=(12, 5.4), layout="constrained")
upper, lower = figure.subfigures(2)
maps, records = upper.subplots(1, 3), lower.subplots(1, 4)
sites = data.groupby("site")[["x", "y"]].first()
for index, ax in enumerate(maps):
    gg.plot.field(cube.isel(time=index), "scalars", cmap="RdBu_r", vmin=-50, vmax=50, ax=ax)
    ax.plot(sites.x, sites.y, "k.", markersize=4)
    ax.set_title(f"Vertical rate, {years[index]} to {years[index + 1]}")
    ax.locator_params(nbins=3)
for ax, site in zip(records, ["Addicks", "East End", "Seabrook", "Texas City"], strict=True):
    own = data[data.site == site]
    ax.plot(own.DATE, own.up, ".", markersize=2, label="readings")
    ax.plot(own.DATE, own.field, "k", linewidth=1, label="the field")
    ax.xaxis.set_major_locator(YearLocator(20))
    ax.set_title(site)
    maps[2].annotate(
        site, sites.loc[site], (0, -10), textcoords="offset points", ha="center", size="small"
    )
records[0].set_ylabel("Up (mm)")
records[0].legend()
figure.savefig("houston_compaction.png", dpi=120)
