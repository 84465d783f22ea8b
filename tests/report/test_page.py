import base64
import io
from dataclasses import fields
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

import qrbp_gym
from qrbp_gym.analysis.uncertainty import Uncertainty, fit_line
from qrbp_gym.report.findings import uncertainty_findings
from qrbp_gym.report.page import write_report

NAME = '<script src="x.js">$x^$ &amp; 名'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)

    def row(self, label):
        """The cells that follow the first one with this text."""
        return self.texts[self.texts.index(label) + 1 :]


@pytest.fixture(scope="module")
def plan():
    return qrbp_gym.plan_mission(qrbp_gym.load_mission("hover").replace(name=NAME, duration=0.8), plant="paper")


@pytest.fixture(scope="module")
def page(plan, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(path, [plan], qrbp_gym.load_vehicle().replace(name="<b>mine"), "paper")
    return Page(path.read_text(encoding="utf-8"))


def test_the_page_needs_nothing_else_and_no_picture_is_blank(page):
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert len(sources) == 7
    for source in sources:
        picture = Image.open(io.BytesIO(base64.b64decode(source.removeprefix("data:image/png;base64,"), validate=True)))
        assert len(picture.getcolors(2**24)) > 100
    links = {attributes["href"] for _, attributes in page.tags if "href" in attributes}
    assert links == {f"#{attributes['id']}" for _, attributes in page.tags if "id" in attributes}


def test_names_stay_text(page):
    assert not {"script", "b"} & {tag for tag, _ in page.tags}
    assert NAME in page.texts


def test_each_departure_has_the_figures_of_its_own_flight(page, plan):
    assert {each.name for each in fields(qrbp_gym.Departures)} <= set(page.texts)
    score = qrbp_gym.evaluate(
        scenario=plan,
        factory=lambda env: qrbp_gym.make_policy("feedforward", env, departures=qrbp_gym.Departures(plan_rates=False)),
        episodes=6,
        plant="paper",
        options={"position_offset": np.vstack([np.eye(3), -np.eye(3)])},
    )
    assert float(page.row("plan_rates")[3]) == pytest.approx(score.rms_position_error.mean(), abs=6e-4)


@pytest.mark.parametrize(("tail", "short"), [(1, False), (0.1, True)])
def test_poor_coverage_is_explained(tail, short):
    random = np.random.default_rng(0)
    speeds = random.uniform(0, 5, size=(2, 20_000))
    scatter = (random.uniform(size=speeds.shape) < tail) * random.uniform(0, 50, speeds.shape)
    fitted, unseen = np.stack([speeds, 8 * speeds + scatter], axis=2)
    words = " ".join(uncertainty_findings(Uncertainty(*fit_line(fitted), 1, 0, (fitted,), (unseen,))))
    assert ("short of 98%" in words and "long upper tail" in words) == short


def test_a_bad_destination_is_refused_before_any_work(plan, tmp_path):
    with pytest.raises(qrbp_gym.InputError, match="no folder"):
        write_report(tmp_path / "absent" / "x.html", [plan], qrbp_gym.load_vehicle(), "paper", pytest.fail)
