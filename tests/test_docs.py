import re
import runpy
import sys
from pathlib import Path

import pytest

import qrbp_gym

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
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


def test_the_readmes_code_runs(capsys):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", PAGES[0].read_text(), flags=re.DOTALL):
        exec(block, names)
    assert capsys.readouterr().out.startswith("success")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert target.startswith("http") or linked.exists(), target
        if heading:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), flags=re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_every_public_name_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    for name in qrbp_gym.__all__:
        assert name in manual and (name.isupper() or getattr(qrbp_gym, name).__doc__), name


def test_every_key_of_a_file_is_documented():
    def keys(schema):
        return [key for table in (schema, *schema.get("$defs", {}).values()) for key in table["properties"]]

    manual = (ROOT / "docs" / "formats.md").read_text()
    for kind in (qrbp_gym.Mission, qrbp_gym.Vehicle, qrbp_gym.Conditions):
        assert [key for key in keys(kind.model_json_schema()) if not re.search(rf"[`\[]{key}[`\]]", manual)] == []
