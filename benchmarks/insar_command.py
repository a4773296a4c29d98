"""``geogrid strain`` with four InSAR frames in Anatolia, beside the default command on Iran.

Run as ``python benchmarks/insar_command.py [FOLDER]``, on Linux or macOS. With a folder, the inputs
and the results are left in it. The first run after installing also compiles, so run it twice.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import xarray as xr

from geogrid.datasets import fetch_alpine_himalayan_gnss
from geogrid.datasets.registry import fetch_file

FRAMES = ["014A_04939_131313", "087A_04904_121313", "094D_04913_101213", "167D_04884_131212"]
LAYERS = ["vel", "vstd", "mask", "E", "N", "U"]


def fetch_frame(name: str) -> Path:
    files = [fetch_file(f"anatolia/{name}/{layer}.geo.tif") for layer in LAYERS]
    return files[0].parent


def measure(folder: Path, name: str, *arguments: object) -> tuple[float, float]:
    """The seconds of processor time and the peak gigabytes of one command, with its pictures."""
    outputs = ["-o", folder / f"{name}.nc", "--plot", folder / f"{name}.png"]
    command = [sys.executable, "-m", "geogrid", "strain", *map(str, [*arguments, *outputs])]
    with (folder / f"{name}.txt").open("w") as summary:
        process = subprocess.Popen(command, stdout=summary)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(command)}")
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e9


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    belt = fetch_alpine_himalayan_gnss()
    stations = belt[belt.longitude.between(31, 38) & belt.latitude.between(39, 42.5)]
    stations.to_csv(folder / "gnss.csv", index=False)
    tracks = [f"--insar={fetch_frame(name)}" for name in FRAMES]

    iran = measure(folder, "iran", fetch_file("khorrami_2019.raw"))
    seconds, memory = measure(folder, "out", folder / "gnss.csv", *tracks, "--resolution=30km")
    shear = xr.load_dataset(folder / "out.nc").max_shear.sel(longitude=33, method="nearest")
    print(f"Iran, by default: {iran[0]:.1f} s, {iran[1]:.2f} GB")
    print(f"Four frames: {seconds:.1f} s, {memory:.2f} GB (target: under 2)")
    print(f"That is {seconds / iran[0]:.1f} times as long (target: at most 4)")
    print(
        f"At 33° E the shear peaks at {shear.idxmax():.2f}° N (target: 40.9 ± 0.2), with "
        f"{shear.max():.0f} nanostrain/yr"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
