"""Speed and memory, each row beside its peer in the same run: ``make benchmark``.

Every measurement has a process of its own, and is taken with the compiled code already cached.
Name rows to run only those: ``python benchmarks/run.py predict iran``.
"""

import multiprocessing
import resource
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import cases
import commands
import large
import recommended as usual

LINE = "{:<33} {:>6} {:>6}  {:<16} {:>6} {:>6} {:>9} {:>7}  {}"
#: name: the work, our case, the peer's name and case if any, and the target for peer's time / ours.
ROWS = {
    "elastic": ("Command, Iran 1′, elastic", commands.elastic, "gpsgridder", commands.gmt, 4),
    "command": ("Command, Iran 1′, default", commands.default, "gpsgridder", commands.gmt, 2.5),
    "small": ("Command, 30 stations, picture", commands.small, "", None, None),
    "auto": ("Grid, resolution='auto'", usual.at_auto, "at a point", usual.at_a_point, 1 / 4),
    "map": ("Command with GEM's map", commands.with_a_map, "no map", commands.without_a_map, 0.4),
    "track": ("Fit with a track", usual.with_a_track, "no track", usual.without_a_track, 0.1),
    "west": ("5,000 stations, 1,016 faults", usual.western_states, "", None, None),
    "belt": ("13,891 stations, 0.25° with std", large.belt, "Verde, 4,000", cases.verde_fit, 1 / 3),
    "heaton": ("Heaton's temperatures", large.heaton, "GPBoost", large.gpboost_heaton, 10),
    "field": ("The same, simulated", large.field, "GPBoost", large.gpboost_field, 10),
    "million": ("1,000,000 points", large.million, "ours, 100,000", large.tenth, 1 / 15),
    "ten": ("10,000,000 points", large.ten_million, "ours, 1,000,000", large.million, 1 / 8),
    "cluster": (
        "1,000,000 from Parquet",
        large.on_a_cluster,
        "ours, in memory",
        large.million,
        None,
    ),
    "predict": ("Elastic predict, 1,000 × 500,000", cases.predict, "Verde", cases.verde_predict, 4),
    "iran": ("Iran 1′, elastic with strain", cases.iran, "Verde", cases.verde_iran, 10),
    "california": ("California 1,000²", cases.california, "Verde", cases.verde_california, 30),
    "uncertainty": ("Iran 1′, Kriging, std", cases.uncertainty, "Verde", cases.verde_iran, 1 / 3),
    "tuning": ("Default Kriging fit, Iran", cases.tuning, "Verde search", cases.verde_search, 1),
    "fit": ("Elastic fit, 4,000 stations", cases.fit, "Verde", cases.verde_fit, 3),
    "patches": ("Patches, 3,000 stations", cases.patches, "ours, dense", cases.dense, None),
    "kriging": ("Scalar kriging, 500² with std", cases.kriging, "PyKrige", cases.pykrige, None),
    "rbf": ("Multiquadric, 2,000 × 700²", cases.multiquadric, "SciPy", cases.scipy_rbf, None),
}


def _measure(case):
    seconds, note = case()
    peak = max(
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    if case.__module__ == "commands":
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return seconds, peak / (1e9 if sys.platform == "darwin" else 1e6), note


@cache
def measure(case):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, case).result()


def main(names):
    if unknown := set(names) - set(ROWS):
        sys.exit(f"There is no row {', '.join(unknown)}. Choose from {', '.join(ROWS)}.")
    measure(cases.warm_up)
    print(LINE.format("Work", "s", "GB", "Peer", "s", "GB", "Peer/ours", "Target", "Accuracy"))
    for name in names or ROWS:
        work, ours, peer, theirs, target = ROWS[name]
        if theirs is commands.gmt and not shutil.which("gmt"):
            print(f"{work}: GMT is not installed")
            continue
        *own, note = measure(ours)
        if theirs is None:
            print(LINE.format(work, *(f"{n:.3g}" for n in own), *[""] * 5, note), flush=True)
            continue
        *other, peer_note = measure(theirs)
        numbers = [f"{number:.3g}" for number in (*own, *other, other[0] / own[0])]
        goal, notes = (
            f"≥ {target:.2g}" if target else "",
            note + f"; peer: {peer_note}" * bool(peer_note),
        )
        print(LINE.format(work, *numbers[:2], peer, *numbers[2:], goal, notes), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
