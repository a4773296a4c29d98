"""Several velocity fields, each in its own frame, through strain, validate and merge."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geogrid as gg
from geogrid.cli import main, sources

TRUTH = gg.datasets.simulate_locked_fault(stations=30).stations.drop(
    columns=["up", "sigma_up"], errors="ignore"
)
TRUTH["station"] = [f"S{number:02}" for number in range(30)]
POSITION, MOTION = ["longitude", "latitude"], ["east", "north"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """a.csv has the first 20 stations; b.csv the last 20, in another frame and in cm/yr."""
    monkeypatch.chdir(tmp_path)
    moved = TRUTH[10:].copy()
    moved[MOTION] += gg.EulerPole(-100, 55, 0.26).velocity(moved[POSITION].to_numpy())
    moved[MOTION] += np.random.default_rng(0).normal(0, 0.1, (20, 2))
    TRUTH[:20].to_csv("a.csv", index=False)
    pd.concat([TRUTH[:20].assign(paper="a"), moved.assign(paper="b")]).to_csv("ab.csv", index=False)
    moved[[*MOTION, "sigma_east", "sigma_north"]] /= 10
    moved.to_csv("b.csv", index=False)

    def run(line, status=0):
        code, printed = main(line.split()), capsys.readouterr()
        assert code == status, printed.err
        return printed

    return run


def test_strain_fits_files_of_different_units_in_the_frame_of_the_first(run):
    out = run("strain a.csv b.csv,units=cm/yr -I 0.25 --relative-to S01,S15 --points a.csv").out
    assert "2 sources at 30 sites, in the frame of a" in out
    row = next(line.split() for line in out.splitlines() if line.startswith("  b "))
    assert row[1:3] == ["20", "10"]
    assert abs(xr.load_dataset("a_strain.nc")["north_component"]).max() < 15


def test_another_method_gets_one_row_for_each_site(run):
    out = run("strain ab.csv --source-column paper --method triangulation -I 0.25").out
    assert "Sources: a (20), b (20)" in out
    assert "one row for each site" in out


def test_merge_writes_a_table_that_is_read_back_and_names_a_blunder(run, monkeypatch):
    table, figures = pd.read_csv("b.csv"), []
    table.loc[3, "east"] += 5
    table.to_csv("b.csv", index=False)
    monkeypatch.setattr(sources, "save_figure", lambda figure, _: figures.append(figure))
    out = run("merge a.csv b.csv,units=cm/yr --exclude b:S12 --plot a.png").out
    assert "contradict them: b:S13" in out
    merged = gg.read_velocities("a_merged.csv")
    assert merged["source"].value_counts().to_dict() == {"a": 20, "b": 19}
    np.testing.assert_allclose(merged[MOTION][-10:], TRUTH[MOTION][-10:], atol=0.5)
    assert [text.get_text() for text in figures[0].axes[0].get_legend().texts] == ["a", "b"]


def test_gmt_reads_the_merged_sites(run):
    run("merge ab.csv --source-column paper --per-site -o sites.gmt")
    assert Path("sites.gmt").read_text().splitlines()[12].endswith(" S10 a+b")
    np.testing.assert_allclose(np.loadtxt("sites.gmt", usecols=(2, 3)), TRUTH[MOTION], atol=0.5)
    if shutil.which("gmt"):
        command = ["gmt", "psvelo", "sites.gmt", "-Rg", "-JQ10c", "-Se0.1/0.95/8"]
        drawn = subprocess.run(command, capture_output=True, check=True)
        assert b"S10 a+b" in drawn.stdout


def test_validate_leaves_out_all_rows_of_a_site(run):
    run("validate ab.csv --source-column paper -o left_out.csv")
    rows = pd.read_csv("left_out.csv").query("method == 'kriging'")
    predicted = (rows["east_observed"] - rows["east_residual"]).groupby(rows["site"])
    assert set(rows["source"]) == {"a", "b"}
    assert (predicted.max() - predicted.min()).max() < 1e-6


def test_the_reader_merges_repeats_only_within_a_source(tmp_path):
    pd.concat(TRUTH.assign(paper=name) for name in "abb").to_csv(tmp_path / "v.csv", index=False)
    with pytest.warns(UserWarning, match="Merged 30 rows"):
        table = gg.read_velocities(tmp_path / "v.csv", columns="source=paper")
    assert "".join(table["source"]) == "a" * 30 + "b" * 30


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("merge a.csv", "nothing to merge"),
        ("merge a.csv b.csv -o b.csv", "would overwrite an input"),
        ("strain a.csv a.csv", "the same data as a"),
        ("strain a.csv b.csv,units=cm", "only velocities, or only displacements"),
        ("strain a.csv b.csv --relative-to S25", "S25, which is not in a"),
        ("strain ab.csv --source-column author", "the header has"),
        ("strain ab.csv --source-column paper --columns lon,lat", "write source at"),
        ("validate a.csv b.csv --scalar", "--scalar takes one file"),
    ],
)
def test_a_mistake_has_a_remedy(run, line, message):
    assert message in run(line, status=1).err
