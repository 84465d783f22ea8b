import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qrbp_gym import InputError, load_mission

HOME = (47.0, 8.0, 400.0)
TAKE_OFF, WAYPOINT, LOITER, RETURN, LAND, DELAY, JUMP, SPEED, SERVO, TRANSITION = (
    84,
    16,
    19,
    20,
    85,
    93,
    177,
    178,
    183,
    3000,
)


def item(command, north=None, east=0.0, altitude=0.0, frame=3, params=()):
    """`north` and `east` are thousandths of a degree from home."""
    place = (0, 0) if north is None else (HOME[0] + north / 1e3, HOME[1] + east / 1e3)
    return frame, command, *[*params, 0, 0, 0, 0][:4], *place, altitude


def as_text(items):
    rows = [(0, WAYPOINT, 0, 0, 0, 0, *HOME), *items]
    return "QGC WPL 110\n" + "".join("\t".join(map(str, (index, 0, *row, 1))) + "\n" for index, row in enumerate(rows))


def as_simple(items):
    return [
        {"type": "SimpleItem", "doJumpId": index, "frame": frame, "command": command, "params": params}
        for index, (frame, command, *params) in enumerate(items, 1)
    ]


def as_json(items, more=(), **top):
    mission = {"version": 2, "plannedHomePosition": HOME, "items": [*as_simple(items), *more]}
    return json.dumps({"fileType": "Plan", "version": 1, "mission": mission, **top})


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stations")

    def read(text, encoding="utf-8"):
        (path := folder / ("m.plan" if text.startswith("{") else "m.waypoints")).write_text(text, encoding=encoding)
        return load_mission(path)

    return read


def places(mission):
    return np.array([[each.x, each.y, each.altitude] for each in mission.waypoints])


ERRAND = [
    item(TAKE_OFF, 0, 0, 30),
    item(TRANSITION, frame=2, params=[4]),
    item(SPEED, frame=2, params=[0, 14, -1]),
    item(WAYPOINT, 3, 0, 430, frame=0, params=[0, 12]),
    item(SERVO, frame=2, params=[9, 1500]),
    item(LOITER, 3, 4, 60, params=[7]),
    item(DELAY, frame=2, params=[2]),
    item(LAND, 1, 4),
]


@pytest.mark.parametrize("write", [as_text, as_json])
def test_each_item_means_what_mavlink_says(opened, write, caplog):
    mission = opened(write(ERRAND))
    # At 47° north, a degree of latitude is 111,171 m and one of longitude 76,056 m.
    expected = [[0, 0, 30], [333.51, 0, 30], [333.52, -304.21, 60], [111.18, -304.22, 60]]
    np.testing.assert_allclose(places(mission), expected, atol=0.02)
    first, level, climbing, _ = mission.waypoints
    assert (first.speed, level.speed, level.radius) == (None, 14, 12)
    assert (climbing.speed, climbing.preferred_speed, climbing.hold) == (None, 14, 9)
    assert {each.leg for each in mission.waypoints} == {"straight"}
    assert [mission.start.altitude, mission.goal.altitude, mission.goal.x] == pytest.approx([0, 0, 111.18], abs=0.02)
    assert len(caplog.records) == 1 and "1 servo" in caplog.text


@given(st.floats(-400, 400), st.floats(-600, 600))
def test_places_agree_with_earth_centred_coordinates(opened, north, east):
    def centred(latitude, longitude):
        up = np.array([math.cos(latitude) * math.cos(longitude), math.cos(latitude) * math.sin(longitude), 0])
        up[2] = math.sin(latitude)
        return 6378137 / math.sqrt(1 - 0.00669438 * up[2] ** 2) * up * [1, 1, 1 - 0.00669438], up

    home, up = centred(*np.radians(HOME[:2]))
    chord = centred(*np.radians([HOME[0] + north / 1e3, HOME[1] + east / 1e3]))[0] - home
    west = np.cross(up, [0, 0, 1]) / math.hypot(*up[:2])
    found = places(opened(as_text([item(WAYPOINT, north, east, 50)])))[-1, :2]
    # The tangent plane shortens a distance d by d³ / 6R².
    expected = np.array([chord @ np.cross(west, up), chord @ west])
    np.testing.assert_allclose(found, expected * (1 + chord @ chord / (6 * 6.38e6**2)), atol=0.1)


def test_a_jump_repeats_and_a_return_lands_at_home(opened):
    loop = [item(WAYPOINT, 2, 0, 30), item(WAYPOINT, 2, 2, 40), item(JUMP, frame=2, params=[2, 2])]
    mission = opened(as_json([item(TAKE_OFF, 0, 0, 30), *loop, item(RETURN, frame=2), item(WAYPOINT, 9, 9, 9)]))
    assert places(mission)[:, 2].tolist() == [30, *[30, 40] * 3, 40]
    assert (mission.goal.x, mission.goal.y, mission.goal.altitude) == (0, 0, 0)


def test_a_survey_is_its_waypoints_and_a_geofence_is_owned_up_to(opened, caplog):
    lines = [item(WAYPOINT, 1, 0, 30), item(206, frame=2, params=[25]), item(WAYPOINT, 1, 3, 30)]
    survey = {
        "type": "ComplexItem",
        "complexItemType": "survey",
        "TransectStyleComplexItem": {"Items": as_simple(lines)},
    }
    mission = opened(as_json(ERRAND[:1], [survey], geoFence={"circles": [{}], "polygons": []}))
    assert mission.waypoints == opened(as_text([ERRAND[0], *lines])).waypoints
    assert "geofence is not used" in caplog.text and "1 camera" in caplog.text


def test_a_spreadsheets_copy_reads_the_same(opened):
    text = as_text(ERRAND)
    assert opened(text.replace("\t", ";").replace(".", ",").replace("\n", "\r\n"), "utf-16") == opened(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (as_text([item(WAYPOINT, 1, 0, 30, frame=10)]), "item 1: heights above terrain"),
        (as_text([item(82, 1, 0, 30)]), "NAV_SPLINE_WAYPOINT"),
        (as_text([item(WAYPOINT, 1, 0, 30), item(JUMP, params=[1, -1])]), "repeats for ever"),
        (as_text([item(WAYPOINT, 1, 0, 30), item(JUMP, params=[7, 1])]), "item 7, and there is none"),
        (as_text([item(WAYPOINT, 1, 0, 30, frame=0)]), "-370.0 m over home"),
        (as_text([item(WAYPOINT, 1, 0, 6000)]), "item 1: .* 6,000 m over home"),
        (as_text([item(WAYPOINT, 2000, 0, 30)]), "222 km from home"),
        (as_text([item(5001, 1, 0)]), "no waypoint"),
        (as_text([*ERRAND, ERRAND[0]]), "second take-off"),
        (as_text(ERRAND)[:-9], "line 10: .* cut off"),
        (as_json(ERRAND)[:-9], "cut off"),
        (as_json(ERRAND, [{"type": "ComplexItem", "complexItemType": "StructureScan"}]), "StructureScan does not"),
        (as_json([item(WAYPOINT, 1, 0, "30")]), r"items\[0\].params: should be 7 numbers"),
    ],
    ids=range(13),
)
def test_what_would_change_the_path_is_refused_by_name(opened, text, cause):
    with pytest.raises(InputError, match=cause):
        opened(text)
