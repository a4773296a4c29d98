"""Accuracy of Collocation and TorsionNetwork on the simulated survey and on three real ones.

python benchmarks/gravity.py [simulated] [convergence] [canobie] [new-mexico] [auvergne]
"""

import resource
import sys
import time

import numpy as np
import pandas as pd
import pyproj

import geogrid as gg


def columns(table, names):
    return tuple(table[name].to_numpy() for name in names.split())


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def without_plane(values, coordinates):
    design = np.column_stack([np.ones(len(values)), *(c - c.mean() for c in coordinates[:2])])
    return values - design @ np.linalg.lstsq(design, values, rcond=None)[0]


def simulated(seeds=40):
    """Errors at the ten check points of many simulated surveys."""
    rapp = {"kernel": "tscherning_rapp"}
    paper = rapp | {"estimation": "empirical", "trend": "affine", "noise": 2}
    solutions = {
        "network": gg.TorsionNetwork(),
        "gradient": gg.Collocation(quantity="gradient"),
        "curvature": gg.Collocation(quantity="curvature"),
        "curvature, Tscherning-Rapp": gg.Collocation(quantity="curvature", **rapp),
        "curvature, the paper's procedure": gg.Collocation(quantity="curvature", **paper),
    }
    pairs = {"gradient": "w_xz w_yz", "curvature": "w_delta two_w_xy"}
    errors, signal = {name: [] for name in solutions}, []
    for seed in range(seeds):
        survey = gg.datasets.simulate_torsion_survey(seed=seed)
        stations, checks = survey.stations, survey.checkpoints
        place, targets = (columns(table, "easting northing") for table in (stations, checks))
        truth = survey.truth(place).geoid
        signal.append([truth.std(), without_plane(truth, place).std()])
        for name, model in solutions.items():
            model.set_params(control=survey.control)
            model.fit(place, columns(stations, pairs[model.quantity]))
            geoid, std = model.predict(targets, True, quantity="geoid")
            deflection, stds = model.predict(targets, True, quantity="deflection")
            misfit = np.array([geoid, *deflection]) - columns(checks, "geoid xi eta")
            errors[name].append([misfit, misfit / [std, *stds]])
    print("Simulated geoid: {:.0f} mm, {:.0f} mm about a plane".format(*1e3 * np.mean(signal, 0)))
    rows = {}
    for name, found in errors.items():
        misfit, score = np.moveaxis(found, 1, 0)
        rows[name] = {
            "geoid, mm": 1e3 * rms(misfit[:, 0]),
            "worst seed": 1e3 * max(map(rms, misfit[:, 0])),
            "MSDR": rms(score[:, 0]) ** 2,
            "deflection, arcsec": rms(misfit[:, 1:]),
            "its MSDR": rms(score[:, 1:]) ** 2,
        }
    print(pd.DataFrame(rows).T.round(2).to_string())


def convergence():
    """The network without noise, as it is densified."""
    for count in (100, 400, 1600, 6400):
        survey = gg.datasets.simulate_torsion_survey(stations=count, noise=0)
        place = columns(survey.stations, "easting northing")
        model = gg.TorsionNetwork(control=survey.control)
        model.fit(place, columns(survey.stations, "w_delta two_w_xy"))
        error = model.predict(place, quantity="geoid") - survey.truth(place).geoid
        print(f"Simulated network of {count} stations: {1e3 * rms(error):.2f} mm")


def canobie():
    """Gravity from the curvature pair alone."""
    grid = gg.datasets.fetch_canobie_gradients()
    grid = grid.isel(northing=380 - np.arange(150, 226, 3), easting=slice(110, 186, 3))
    nodes = grid.to_dataframe().reset_index()
    inner = grid.isel(northing=slice(5, -5), easting=slice(5, -5)).to_dataframe().reset_index()
    targets = columns(inner, "easting northing")
    print(f"Canobie: {rms(without_plane(inner.gravity, targets)):.2f} mGal of signal")
    for kernel in ("point_masses", "tscherning_rapp"):
        model = gg.Collocation(quantity="curvature", kernel=kernel)
        model.fit(columns(nodes, "easting northing"), columns(nodes, "w_delta two_w_xy"))
        error = model.predict(targets, quantity="gravity_disturbance") - inner.gravity
        print(f"  {kernel}: {rms(without_plane(error, targets)):.2f} mGal")


def new_mexico():
    """Height anomalies from deflections, and from deflections and gravity."""
    tables, place = gg.datasets.fetch_new_mexico_gravity(), "longitude latitude height"
    observations = [
        gg.GravityObservation(name, columns(tables[name], place), columns(tables[name], parts))
        for name, parts in (("deflection", "xi eta"), ("gravity_anomaly", "gravity_anomaly"))
    ]
    heights = tables["height_anomaly"]
    pairs = heights.merge(tables["deflection"], how="cross")
    ends = columns(pairs, "longitude_x latitude_x longitude_y latitude_y")
    distance = pyproj.Geod(ellps="GRS80").inv(*ends)[2].reshape(len(heights), -1).min(axis=1)

    def report(label, error):
        near, everywhere = (
            100 * without_plane(error[rows], columns(heights[rows], place)).std(ddof=1)
            for rows in (distance < 1e4, distance >= 0)
        )
        tilted = 100 * error[distance < 1e4].std(ddof=1)
        print(f"  {label:36}{near:8.1f}{everywhere:8.1f}{tilted:12.1f}")

    print(f"{'New Mexico, standard deviation in cm':38} 10 near  all 20  plane kept")
    report("the signal", heights.height_anomaly.to_numpy())
    for kernel in ("point_masses", "tscherning_rapp"):
        for count, label in enumerate(("deflections", "with gravity"), 1):
            model = gg.Collocation(kernel=kernel, crs="EPSG:4326")
            model.fit_observations(observations[:count])
            geoid = model.predict(columns(heights, place), quantity="geoid")
            report(f"{kernel}, {label}", geoid - heights.height_anomaly.to_numpy())

    reduced = {"global_model": "EGM96", "terrain": gg.datasets.fetch_file("geoid/nmdtm")}
    for count, label in enumerate(("deflections", "with gravity"), 1):
        model = gg.Collocation(crs="EPSG:4326", **reduced).fit_observations(observations[:count])
        geoid = model.predict(columns(heights, place), quantity="geoid")
        report(f"EGM96 and terrain, {label}", geoid - heights.height_anomaly.to_numpy())
    print(model.spreads_.round(1))
    at, observed = observations[0].coordinates, np.array(observations[0].values)
    for label, options in ("as they are", {}), ("EGM96 and terrain", reduced):
        model = gg.Collocation(crs="EPSG:4326", **options).fit_observations(observations[1:])
        geoid = model.predict(columns(heights, place), quantity="geoid")
        report(f"{label}, gravity alone", geoid - heights.height_anomaly.to_numpy())
        error = np.array(model.predict(at, quantity="deflection")) - observed
        print(
            f"    its deflections miss by {error.mean(1).round(2)} ± {error.std(1).round(2)} arcsec"
        )
        model.set_params(quantity="deflection")
        folds = gg.cross_validate(model, at, tuple(observed), cv=10)
        print(f"    deflections alone, ten folds: {folds.rmse:.2f} arcsec, MSDR {folds.msdr:.2f}")


def auvergne():
    """Height anomalies from gravity alone; and with GNSS and levelling as control, in ten folds."""
    names = "anomaly.xyz", "elevation.xyz", "gnss.dat"
    gravity, terrain, control = (gg.datasets.fetch_file(f"geoid/auvergne/{n}") for n in names)
    latitude, longitude, anomaly = np.loadtxt(gravity).T
    control = pd.DataFrame(np.loadtxt(control), columns=["latitude", "longitude", "geoid"])
    checks = columns(control, "longitude latitude")
    model = gg.Collocation(crs="EPSG:4326", global_model="EGM96", terrain=terrain)

    belt, start = gg.datasets.fetch_alpine_himalayan_gnss(), time.perf_counter()
    sigma = columns(belt, "sigma_east sigma_north")
    gg.Kriging(crs=4326).fit(
        columns(belt, "longitude latitude"), columns(belt, "east north"), sigma=sigma
    )
    middle = time.perf_counter()
    error = (
        model.fit((longitude, latitude), anomaly).predict(checks, quantity="geoid") - control.geoid
    )
    ratio = (time.perf_counter() - middle) / (middle - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"Auvergne: {ratio:.1f} times the belt's fit, in at most {peak:.1f} GB")
    print(model.spreads_.round(1))
    print(f"{100 * rms(error - error.mean()):.1f} cm about the mean")
    print(f"{100 * rms(without_plane(error, checks)):.1f} cm about a plane")
    misfits = []
    for fold in range(10):
        test, others = control[fold::10], control.drop(control.index[fold::10])
        model.set_params(control=others).fit((longitude, latitude), anomaly)
        found, std = model.predict(columns(test, "longitude latitude"), True, quantity="geoid")
        misfits.append([found - test.geoid, (found - test.geoid) / std])
    error, score = np.hstack(misfits)
    print(f"With control: {100 * rms(error):.1f} cm at points left out, MSDR {rms(score) ** 2:.2f}")


if __name__ == "__main__":
    CASES = {
        case.__name__.replace("_", "-"): case
        for case in (simulated, convergence, canobie, new_mexico, auvergne)
    }
    if not set(sys.argv[1:]) <= set(CASES):
        sys.exit(__doc__)
    for name in sys.argv[1:] or CASES:
        CASES[name]()
