"""The manual builds, and what it shows runs."""

import ast
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import matplotlib.pyplot as plt
import pooch
import pytest
import typer

import geogrid as gg
from geogrid.cli import app, main

ROOT = Path(__file__).parents[1]
DOC = ROOT / "doc"
PAGES = [ROOT / "README.md", *sorted(DOC.glob("*.md")), *sorted(DOC.glob("methods/*.md"))]
EXAMPLES = sorted(DOC.glob("examples/*.py"))
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text(path):
    return path.read_text(encoding="utf-8")


def name(path):
    return path.stem


@pytest.fixture
def reader(tmp_path, monkeypatch, data_file):
    """An empty folder and no display. What would be downloaded comes from `data_file`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pooch.Pooch, "fetch", lambda self, file: str(data_file(file)))
    plt.switch_backend("agg")
    yield
    plt.close("all")


def run_shell(block):
    """Run the lines that call geogrid or copy a file. The others install, test or benchmark."""
    for line in block.replace("\\\n", " ").splitlines():
        if not line.startswith(("geogrid ", "cp ")):
            continue
        line = re.sub(
            r"\$\(geogrid fetch (\S+)\)", lambda m: gg.datasets.fetch_file(m[1]).as_posix(), line
        )
        program, *arguments = shlex.split(line, comments=True)
        if program == "cp":
            shutil.copyfile(*arguments)
        elif arguments == ["demo"]:  # It has a test of its own, and the pages need only its file.
            gg.datasets.simulate_locked_fault().stations.to_csv("demo_stations.csv", index=False)
        else:
            is_fine = arguments[0] == "strain" and not {"-I", "--spacing", "--like"} & {*arguments}
            assert main([*arguments, *["-I", "0.2"] * is_fine]) == 0, line


@pytest.mark.usefixtures("reader")
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(text(page))], ids=name)
def test_the_blocks_of_a_page_run_in_order(page):
    source, namespace = text(page), {"__name__": "__main__"}
    for block in BLOCK.finditer(source):
        if block[1] == "sh":
            run_shell(block[2])
        else:
            above = "\n" * source.count("\n", 0, block.start(2))  # for a traceback's line numbers
            exec(compile(above + block[2], page, "exec"), namespace)


@pytest.mark.usefixtures("reader")
@pytest.mark.parametrize("script", EXAMPLES, ids=name)
def test_an_example_prints_its_results_and_draws_a_picture(script, capsys):
    assert f"examples/{script.name}" in text(DOC / "gallery.md")
    runpy.run_path(str(script), run_name="__main__")
    (picture,) = Path().glob("*.png")
    assert plt.imread(picture).std() > 0.05
    assert re.search(r"\d", printed := capsys.readouterr().out)
    assert not re.search(r"\bnan\b", printed, re.IGNORECASE)


def test_the_commands_and_options_in_the_text_exist():
    options = {
        command: {"--help", *(flag for parameter in each.params for flag in parameter.opts)}
        for command, each in typer.main.get_command(app).commands.items()
    }
    shown = set()
    for page in PAGES:
        for command, rest in re.findall(r"`geogrid ([a-z]+)([^`]*)`", text(page)):
            assert set(re.findall(r"--[a-z-]+", rest)) <= options[command], (page, command)
            shown.add(command)
        assert set(re.findall(r"`(--[a-z-]+)", text(page))) <= set().union(*options.values()), page
    assert shown == set(options)


def test_troubleshooting_quotes_real_messages():
    strings = "\0".join(
        node.value
        for module in Path(gg.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(text(module)))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    cells = re.findall(r"^\| (`.*?`) \|", text(DOC / "troubleshooting.md"), re.MULTILINE)
    quotes = re.findall(r"`(.*?)`", " ".join(cells))
    assert quotes
    assert [quote for quote in quotes if quote not in strings] == []


def test_the_links_of_the_readme_lead_to_files():
    links = re.findall(r"\]\(([^)#]+)", text(ROOT / "README.md"))
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []


def test_the_manual_builds_with_no_warning_and_has_every_public_name(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-W", "--keep-going", "-q", DOC, tmp_path]
    build = subprocess.run(command, capture_output=True, text=True)
    assert build.returncode == 0, build.stderr
    inventory = zlib.decompress((tmp_path / "objects.inv").read_bytes().split(b"\n", 4)[4])
    documented = {line.split()[0] for line in inventory.decode().splitlines()}
    modules = (gg, gg.datasets, gg.kernels, gg.plot)
    public = {f"{module.__name__}.{each}" for module in modules for each in module.__all__}
    assert public - documented == set()
