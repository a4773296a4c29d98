"""What published fault maps add on real networks: held-out errors, and the great faults' rates.

python benchmarks/faults.py [--rates-only]
"""

import sys

from accuracy import NETWORKS, report
from scipy.spatial import KDTree

import geogrid as gg

MAPS = {
    "northern-california": "NSHM23_FSD_v3.geojson",
    "anatolia": "gem_active_faults.geojson.zip",
}
NO_RATES = dict.fromkeys(["slip_rate", "strike_slip_rate", "shortening_rate", "vertical_rate"])
COLUMNS = ["name", "longitude", "latitude", "slip_rate", "slip_rate_std", "seen"]

if __name__ == "__main__":
    gg.datasets.fetch_file("NSHM23_GeolDefMod_v1p4.geojson")  # the rates, found beside the map
    for name, file in MAPS.items():
        table, path = NETWORKS[name](), gg.datasets.fetch_file(file)
        data = (table.longitude.values, table.latitude.values), table[["east", "north"]]
        sigma = table[["sigma_east", "sigma_north"]]
        if "--rates-only" not in sys.argv:
            report(name, gg.Kriging(crs=4326, fault_map=path), *data, sigma)
        rated, alone = (
            gg.Kriging(crs=4326, fault_map=path, fault_fields=fields)
            .fit(*data, sigma=sigma)
            .fault_slip()
            .to_dataframe()
            for fields in (None, NO_RATES)
        )
        # Of two repeated traces, another may be kept with no rates, so faults are matched by place.
        great = rated[[*COLUMNS, "mapped_rate"]].query("mapped_rate >= 15").reset_index(drop=True)
        nearest = KDTree(alone[COLUMNS[1:3]]).query(great[COLUMNS[1:3]])[1]
        same = alone[COLUMNS[3:]].iloc[nearest].reset_index(drop=True)
        print(great.join(same.add_suffix("_alone")).round(1).to_string())
