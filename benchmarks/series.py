"""Time read_series against pandas, on simulated tenv3 files of twenty years.

python benchmarks/series.py [STATIONS]
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from geogrid import read_series


def simulated_rows() -> str:
    days = pd.date_range("2000-01-01", "2019-12-31")
    noise = np.random.default_rng(0).normal(0.5, 0.003, (len(days), 3))
    return "".join(
        f"NAME {day.strftime('%y%b%d').upper()} {2000 + n / 365.25:.4f} {51544 + n} 1042 6 91.1 "
        f"385 {east:.6f} 3282129 {north:.6f} 3624 {up:.6f} 0.0000 0.002000 0.002000 0.008000 "
        "0.010000 0.010000 0.010000 29.6000000000 91.1000000000 3624.50000\n"
        for n, (day, (east, north, up)) in enumerate(zip(days, noise, strict=True))
    )


def main(count: int) -> None:
    rows = simulated_rows()
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"S{number:03}.tenv3") for number in range(count)]
        for file in files:
            file.write_text(rows.replace("NAME", file.stem))
        start = time.process_time()
        for file in files:
            pd.read_csv(file, sep=r"\s+", header=None)
        middle = time.process_time()
        read_series(folder)
        theirs, ours = middle - start, time.process_time() - middle
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{count} stations: pandas {theirs:.1f} s, read_series {ours:.1f} s")
    print(f"Ratio {ours / theirs:.2f}; peak memory {peak:.2f} GB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
