import contextlib
import doctest
import importlib
import operator
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import gymnasium
import numpy
import pytest

import qrbp_gym
import qrbp_gym.analysis
from qrbp_gym.scenarios.catalogue import SCENARIOS
from qrbp_gym.vehicle.catalogue import VEHICLES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TRAINING = {"ppo": "stable_baselines3", "gradients": "torch"}
EXPECTED = {
    "gradients": "success: ",
    "batch": "{'success': 2000}",
    "lqr": "success: from 0.87 m off to 0.0",
    "mppi": "success: from 2.",
    "own_controller": "mine: success",
    "own_mission": "at first; success",
    "own_vehicle": "success",
    "ppo": "after:",
    "replan": "success with",
    "step_loop": "success, never more than 0.",
}


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_each_example_is_short_and_runs(path, monkeypatch, capsys):
    if path.stem in TRAINING:
        pytest.importorskip(TRAINING[path.stem], reason="needs the sb3 extra: run `make learning`")
    monkeypatch.setattr(sys, "argv", [str(path), *["1"] * (path.stem in TRAINING)])
    runpy.run_path(str(path), run_name="__main__")
    assert EXPECTED[path.stem] in capsys.readouterr().out
    assert len(path.read_text().splitlines()) < 60


def run_page(page, qrbp, capsys, commands=True):
    """Runs each block of Python and each of our commands in order, and returns what they print."""
    names, printed = {"__name__": "__main__"}, ""
    for language, block in re.findall(r"```(\w*)\n(.*?)```", (ROOT / page).read_text(), flags=re.DOTALL):
        if language == "python":
            exec(block, names)
            printed += capsys.readouterr().out
            continue
        for line in block.splitlines() if commands else ():
            program, *arguments = shlex.split(line, comments=True)
            if program == "make":  # its last line, once it has installed
                recipe = subprocess.run(
                    ["make", "-ns", *arguments], cwd=ROOT, capture_output=True, text=True, check=True
                )
                program, *arguments = recipe.stdout.splitlines()[-1].split()
            if program == "pip":
                extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
                assert set(arguments[-1].strip(".[]").split(",")) <= extras.keys()
            elif arguments != ["-m", "pytest"]:  # which is running
                code, out, _ = qrbp(*arguments)
                assert program.endswith("qrbp") and code == 0, line
                printed += out
    return printed


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_the_readmes_code_runs(qrbp, capsys):
    printed = run_page("README.md", qrbp, capsys)
    assert "the paper's feedforward" in printed and printed.endswith("success\n")


def test_the_tutorial_runs_and_shows_what_it_says(qrbp, capsys, tmp_path, optimised):
    printed = run_page("docs/tutorial.md", qrbp, capsys)
    scores = {name: (int(won), float(error)) for name, won, error in re.findall(r"(.*): (\d+)%, (.*) m RMS", printed)}
    assert printed.startswith("success") and scores["calm, my_policy"][0] == 100 and scores["trained"][0] >= 90
    assert scores["gusty, my_policy"][1] > 1.5 * max(scores["gusty, incremental"][1], scores["trained"][1])
    assert all((tmp_path / name).stat().st_size > 10_000 for name in ("flight.gif", "feedforward.png", "hover.png"))


GUIDES = [page for page in PAGES[1:] if "```python" in page.read_text() and page.stem != "tutorial"]


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.stem)
def test_a_guides_code_runs(page, qrbp, capsys):
    advance, angle = numpy.linspace(0, 0.7, 8), numpy.arange(-10, 21, 2)
    for name, header, table in (
        ("static.txt", "RPM CT CP", [[2000, 3000, 4000], [0.11] * 3, [0.038] * 3]),
        ("run_3000.txt", "J CT CP", [advance, 0.11 - 0.19 * advance**2, 0.038 - 0.06 * advance**3]),
        ("polar.csv", "alpha CL CD", [angle, 1.2 * numpy.sin(angle / 10), 0.01 + (angle / 70) ** 2]),
    ):
        numpy.savetxt(name, numpy.transpose(table), header=header, comments="")
    assert "nan" not in run_page(page, qrbp, capsys, commands=False)


def test_the_references_examples_hold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for catalogue in (SCENARIOS, VEHICLES):
        monkeypatch.setattr(catalogue, "entries", dict(catalogue.entries))
    runner, names = doctest.DocTestRunner(), {"gym": gymnasium, "np": numpy, "qrbp_gym": qrbp_gym}
    for name in re.findall(r"^::: (.*)", (ROOT / "docs" / "reference.md").read_text(), flags=re.MULTILINE):
        with contextlib.suppress(ModuleNotFoundError):  # an extra
            module, _, last = name.rpartition(".")
            module = importlib.import_module(module)
            for example in (
                []
                if last.isupper()
                else doctest.DocTestFinder().find(getattr(module, last), globs=vars(module) | names)
            ):
                runner.run(example)
    assert runner.failures == 0 and runner.tries > 50


def test_each_equation_is_where_its_page_says():
    for name, path in re.findall(r"\[`([\w.]+)`\]\(\.\./(.*?)\.py\)", (ROOT / "docs" / "equations.md").read_text()):
        assert operator.attrgetter(name)(
            importlib.import_module("qrbp_gym." + path.removeprefix("qrbp_gym/").replace("/", "."))
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert target.startswith("http") or linked.exists(), target
        if heading:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), flags=re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_every_public_name_is_in_the_reference_with_an_example():
    reference = (ROOT / "docs" / "reference.md").read_text()
    for name in qrbp_gym.__all__:
        assert f"::: qrbp_gym.{name}\n" in reference and (name.isupper() or ">>>" in getattr(qrbp_gym, name).__doc__), (
            name
        )


def test_every_key_of_a_file_is_documented():
    def keys(schema):
        return [key for table in (schema, *schema.get("$defs", {}).values()) for key in table["properties"]]

    manual = (ROOT / "docs" / "formats.md").read_text()
    for kind in (qrbp_gym.Mission, qrbp_gym.Vehicle, qrbp_gym.Conditions):
        assert [key for key in keys(kind.model_json_schema()) if not re.search(rf"[`\[]{key}[`\]]", manual)] == []
