"""Rates from simulated daily positions, beside MIDAS, and from Cascadia's beside PBO's."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import fftconvolve

import geogrid as gg

DAYS = np.arange(2200)
YEARS, TIME = DAYS / 365.25, pd.date_range("2010", periods=len(DAYS))


def noise(rng):
    """White noise of 1 mm, and flicker noise of 3.5 mm/yr^¼ by Hosking's filter."""
    response = np.cumprod(np.append(1, (DAYS[1:] - 0.5) / DAYS[1:]))
    flicker = fftconvolve(rng.normal(0, 3.5 / 365.25**0.25, len(DAYS)), response)[: len(DAYS)]
    return flicker + rng.normal(0, 1, len(DAYS))


def series(*positions):
    coords = {"time": TIME, "station": [f"SIM{n}" for n in range(len(positions))]}
    return xr.Dataset({"up": (("time", "station"), np.transpose(positions))}, coords)


def midas(values):
    """The median of the slopes over one year, again without the tails (Blewitt et al. 2016)."""
    slopes = (values[365:] - values[:-365]) * 365.25 / 365
    off = np.abs(slopes - np.nanmedian(slopes))
    return np.median(slopes[off < 2 * 1.4826 * np.nanmedian(off)])


def test_unlisted_steps_gaps_and_outliers_leave_honest_errors_under_those_of_midas():
    rng, positions = np.random.default_rng(0), []
    for _ in range(80):
        values = 5 * YEARS + noise(rng) + 2 * np.sin(2 * np.pi * (YEARS + rng.uniform()))
        for day in rng.integers(100, 2100, 2):
            values += rng.choice([-1, 1]) * rng.uniform(3, 20) * (day <= DAYS)
        values[rng.integers(0, 2200, 10)] += 1000
        values[(rng.uniform(size=2200) < 0.05) | (abs(DAYS - rng.integers(2200)) < 50)] = np.nan
        positions.append(values)
    table = gg.estimate_velocities(series(*positions))
    error, baseline = table.up - 5, np.array([*map(midas, positions)]) - 5
    assert np.mean(error**2) < np.mean(baseline**2)
    assert 0.9 <= np.mean(abs(error) < 1.96 * table.sigma_up) <= 0.98


def test_a_decay_after_an_earthquake_is_no_rate():
    after = (YEARS - 2).clip(0)
    values = (
        5 * YEARS + noise(np.random.default_rng(1)) + 80 * (after > 0) + 20 * np.log1p(after / 0.1)
    )
    (row,) = gg.estimate_velocities(series(values)).itertuples()
    assert abs(row.up - 5) < 2.5 * row.sigma_up < 4


def test_slow_slip_belongs_to_the_rate():
    values = 9 * YEARS + noise(np.random.default_rng(4)) - 4 * np.floor(YEARS + 0.5)
    (row,) = gg.estimate_velocities(series(values)).itertuples()
    assert abs(row.up - 5) < 2 * row.sigma_up < 2


def test_a_listed_step_is_only_a_possible_one():
    data = series(5 * YEARS + noise(np.random.default_rng(2)))
    steps = pd.DataFrame({"station": "SIM0", "time": TIME[300::400]})
    plain, listed = (gg.estimate_velocities(data, steps=each) for each in (None, steps))
    assert listed.steps.item() == 0
    assert listed.sigma_up.item() == pytest.approx(plain.sigma_up.item(), rel=0.2)


def test_a_short_record_is_left_out_with_its_reason():
    values = 5 * YEARS + noise(np.random.default_rng(3))
    data = series(values, np.where(YEARS > 4, values, np.nan))
    with pytest.warns(UserWarning, match="SIM1 has 738 days in 2.0 years"):
        assert list(gg.estimate_velocities(data).station) == ["SIM0"]
    with pytest.raises(ValueError, match="No station gives a rate"):
        gg.estimate_velocities(data, start="2012", end=2013)


def test_cascadia_is_near_the_rates_of_pbo(data_file):
    files = [data_file(f"cascadia_series/{n}.pbo.nam08.csv") for n in ("ALBH", "P403", "SEAT")]
    table = gg.estimate_velocities(gg.read_series(files)).set_index("station")[["east", "north"]]
    with pytest.warns(UserWarning, match="Merged"):
        theirs = gg.read_velocities(data_file("pbo.final_nam08.vel"))
    assert abs(table - theirs.groupby("station")[["east", "north"]].median()).max(axis=None) < 0.6
