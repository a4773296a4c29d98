"""The cases of run.py that time one call. Each returns its seconds, and a note on its accuracy."""

import time
import warnings
from functools import partial

import numpy as np
import verde as vd

import geogrid as gg

IRAN = {"region": (44, 64, 25, 40), "shape": (901, 1201)}
CALIFORNIA = {"region": (-124.6, -114.4, 32.2, 42.2), "shape": (1000, 1000)}
LINEAR = ["east_component", "north_component", "exx", "eyy", "exy", "rotation"]
GIVEN = {"softening_length": 2e4, "damping": 0.1}


def timed(work, repeats=1):
    """The least time of the repeats, and the result."""
    times = []
    for _ in range(repeats):
        result, start = None, time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def stations(table):
    columns = [("longitude", "latitude"), ("east", "north"), ("sigma_east", "sigma_north")]
    return [tuple(table[name].to_numpy() for name in pair) for pair in columns]


def belt_stations(count=None):
    table = gg.datasets.fetch_alpine_himalayan_gnss()
    if count:
        table = table[table.longitude.between(0, 110) & table.latitude.between(20, 55)]
        table = table.sample(count, random_state=0)
    return stations(table)


def flat(longitude, latitude):
    """Plane coordinates for Verde, by the cheapest projection there is."""
    return 91e3 * longitude, 111e3 * latitude


def fitted(model, table):
    coordinates, velocity, sigma = stations(table)
    return model.fit(coordinates, velocity, sigma=sigma)


def grid_error(model, grid):
    some = grid.isel({dim: slice(3, None, 11) for dim in grid.dims})
    exact = model.grid(like=some, exact=True, uncertainty="exx_std" in grid)
    error = max(abs(some[n] - exact[n]).max() / np.ptp(exact[n].values) for n in LINEAR)
    stds = [abs(some[n] / exact[n] - 1).max() for n in exact if n.endswith("_std")]
    return f"{error:.0e} of the range" + (f", std {max(stds):.1%}" if stds else "")


def warm_up():
    table = gg.datasets.fetch_iran_gnss()[:60]
    return timed(lambda: fitted(gg.Kriging(crs=4326), table).grid(shape=(9, 9)))[0], ""


def _scattered(model):
    generator = np.random.default_rng(0)
    points, targets = (tuple(generator.uniform(0, 1e6, (2, n))) for n in (1000, 500_000))
    model.fit(points, tuple(generator.normal(size=(2, 1000))))
    return timed(lambda: model.predict(targets), 3)[0], "exact"


def predict():
    return _scattered(gg.ElasticSpline(**GIVEN))


def verde_predict():
    return _scattered(vd.VectorSpline2D(damping=0.1))


def _grid(model, table, repeats, **options):
    fitted(model, table)
    seconds, grid = timed(lambda: model.grid(**options), repeats)
    return seconds, grid_error(model, grid)


def iran():
    return _grid(
        gg.ElasticSpline(crs=4326), gg.datasets.fetch_iran_gnss(), 5, uncertainty=False, **IRAN
    )


def california():
    table = gg.datasets.fetch_california_gnss()
    return _grid(gg.ElasticSpline(crs=4326), table, 5, uncertainty=False, **CALIFORNIA)


def uncertainty():
    return _grid(gg.Kriging(crs=4326), gg.datasets.fetch_iran_gnss(), 2, **IRAN)


def _verde_grid(table, nodes):
    coordinates, velocity, _ = stations(table)
    model = vd.VectorSpline2D(damping=0.1).fit(flat(*coordinates), velocity)
    return timed(lambda: model.grid(projection=flat, **nodes), 2)[0], ""


def verde_iran():
    return _verde_grid(gg.datasets.fetch_iran_gnss(), IRAN)


def verde_california():
    return _verde_grid(gg.datasets.fetch_california_gnss(), CALIFORNIA)


def tuning():
    return timed(partial(fitted, gg.Kriging(crs=4326), gg.datasets.fetch_iran_gnss()), 3)[0], ""


def verde_search():
    """16 settings in 5 folds."""
    coordinates, velocity, sigma = stations(gg.datasets.fetch_iran_gnss())
    arguments = flat(*coordinates), velocity, tuple(s**-2 for s in sigma)
    models = [
        vd.VectorSpline2D(mindist=mindist, damping=damping)
        for mindist in (1e3, 1e4, 1e5, 3e5)
        for damping in (1e-4, 1e-3, 1e-2, 1e-1)
    ]
    warnings.simplefilter("ignore", FutureWarning)
    return timed(lambda: [vd.cross_val_score(model, *arguments) for model in models], 3)[0], ""


def _fit(make):
    coordinates, velocity, _ = belt_stations(4000)
    return timed(lambda: make().fit(flat(*coordinates), velocity).region_, 2)[0], "exact"


def fit():
    return _fit(partial(gg.ElasticSpline, **GIVEN))


def verde_fit():
    """With damping. Without it, Verde takes many times as long."""
    return _fit(partial(vd.VectorSpline2D, damping=0.1))


def _solvers(*solvers):
    """One estimated model, by each solver: seconds, held-out RMSE, and strain between stations."""
    coordinates, velocity, sigma = belt_stations(3300)
    train, test = (
        [tuple(c[part] for c in pair) for pair in (coordinates, velocity, sigma)]
        for part in (slice(3000), slice(3000, None))
    )
    model = gg.Kriging(crs=4326).fit(train[0], train[1], sigma=train[2])
    model = gg.Kriging(
        model.kernel_, noise_scale=model.noise_scale_, noise_floor=model.noise_floor_, crs=4326
    )
    for solver in solvers:
        model.set_params(solver=solver)
        seconds, grid = timed(
            lambda: model.fit(train[0], train[1], sigma=train[2]).grid(spacing=1, exact=True)
        )
        yield seconds, np.sqrt(np.mean(np.subtract(model.predict(test[0]), test[1]) ** 2)), grid


def patches():
    (seconds, rmse, grid), (_, dense_rmse, exact) = _solvers("patches", "dense")
    shares = [((grid[n] - exact[n]) / exact[f"{n}_std"]) ** 2 for n in ("exx", "eyy", "exy")]
    return seconds, f"RMSE {rmse / dense_rmse - 1:+.1%}, strain {np.sqrt(np.mean(shares)):.2f} std"


def dense():
    return next(_solvers("dense"))[0], ""


def _scalar(count):
    generator = np.random.default_rng(0)
    x, y = generator.uniform(0, 1e5, (2, count))
    return x, y, np.sin(x / 1e4) * np.cos(y / 2e4) + generator.normal(0, 0.05, count)


def kriging():
    x, y, values = _scalar(500)
    model = gg.Kriging(gg.kernels.Matern(3e4), noise_floor=0.05)
    return timed(lambda: model.fit((x, y), values).grid(shape=(500, 500)), 2)[0], ""


def pykrige():
    from pykrige import OrdinaryKriging

    axis, variogram = np.linspace(0, 1e5, 500), {"sill": 1, "range": 9e4, "nugget": 0.0025}
    model = partial(OrdinaryKriging, *_scalar(500), "exponential", variogram)
    return timed(lambda: model().execute("grid", axis, axis))[0], ""


def multiquadric():
    x, y, values = _scalar(2000)
    model = gg.Multiquadric(kernel="hyperboloid", depth=2e3, damping=10.0)
    return timed(lambda: model.fit((x, y), values).grid(shape=(700, 700), uncertainty=False), 2)[
        0
    ], ""


def scipy_rbf():
    from scipy.interpolate import RBFInterpolator

    x, y, values = _scalar(2000)
    nodes = np.mgrid[0:1e5:700j, 0:1e5:700j].reshape(2, -1).T
    options = {"kernel": "multiquadric", "epsilon": 1 / 2e3, "smoothing": 0.005}
    return timed(lambda: RBFInterpolator(np.column_stack([x, y]), values, **options)(nodes))[0], ""
