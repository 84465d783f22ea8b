import contextlib
import math
import types

import pytest

import qrbp_gym
from qrbp_gym.errors import InputError
from qrbp_gym.sitl.autopilots import pilot_of
from qrbp_gym.sitl.scripted.route import read_route
from qrbp_gym.sitl.scripted.station import FlightEndedError, Station

CRC = qrbp_gym.load_vehicle("crc-20-v2")
WAYPOINT, LOITER, TAKE_OFF, LAND, DELAY, SPEED, TRANSITION = 16, 19, 84, 85, 93, 178, 3000


def route_of(folder, *items):
    """Each is a command, its first two values, and metres north, east and up from a home on the equator."""
    lines = [
        f"{index}\t0\t3\t{command}\t{first}\t{second}\t0\t0\t{north / 110_574}\t{10 + east / 111_319.5}\t{up}\t1"
        for index, (command, first, second, north, east, up) in enumerate([(WAYPOINT, 0, 0, 0, 0, 0), *items])
    ]
    (folder / "mine.waypoints").write_text("\n".join(["QGC WPL 110", *lines]))
    return read_route(folder / "mine.waypoints", CRC)


@pytest.fixture
def station():
    bridge = types.SimpleNamespace(aircraft=types.SimpleNamespace(vehicle=CRC, time=0.0))
    with contextlib.closing(Station(bridge)) as made:
        yield made


def test_a_file_becomes_legs_on_the_wings_and_on_the_rotors(tmp_path, station):
    route = route_of(
        tmp_path,
        (TAKE_OFF, 0, 0, 0, 0, 40),
        (SPEED, 0, 99, 0, 0, 0),
        (LOITER, 7, 0, 600, 0, 40),
        (WAYPOINT, 0, 0, 600, 30, 60),
        (WAYPOINT, 0, 0, 600, 500, 60),
        (LAND, 0, 0, 0, 500, 0),
    )
    assert route.altitude == 40 and route.landing == pytest.approx((0, -500, 0), abs=0.01)
    assert [(each.on_wings, each.hold) for each in route.waypoints] == [(True, 7), (False, 0), (True, 0)]
    assert 20 < route.waypoints[0].airspeed < 28, "as fast as it can"
    items = pilot_of("px4")(station, {}, print)._mission(route)
    assert [each.command for each in items] == [
        *(TRANSITION, SPEED, WAYPOINT, TRANSITION, WAYPOINT, DELAY, WAYPOINT),
        *(TRANSITION, SPEED, WAYPOINT, SPEED, LAND),
    ]
    assert items[2].place == pytest.approx((1e7 * (47 + math.degrees(600 / 6_371_000)), 8e7, 40), abs=2)
    assert [each.command for each in pilot_of("ardupilot")(station, {}, print)._mission(route)][:3] == [16, SPEED, 16]


def test_a_short_hop_stays_on_the_rotors_and_one_that_ends_in_the_air_lands_there(tmp_path):
    route = route_of(tmp_path, (WAYPOINT, 0, 0, 30, 0, 10), (WAYPOINT, 0, 0, 30, 30, 10))
    assert (route.altitude, route.uses_wings, len(route.waypoints)) == (10, False, 1)
    assert route.path[-2:].ravel() == pytest.approx([30, -30, 10, 30, -30, 0], abs=0.01)


def test_a_flight_of_hours_is_refused(tmp_path):
    with pytest.raises(InputError, match="hours"):
        route_of(tmp_path, *[(WAYPOINT, 0, 0, 9000 * (each % 2), 0, 50) for each in range(1, 20)])


def test_only_the_sitl_that_was_started_is_armed(station, monkeypatch):
    pilot, sent = pilot_of("px4")(station, {}, print), []
    monkeypatch.setattr(station, "command", lambda what, *_, **__: sent.append(what))
    monkeypatch.setattr(station, "wait", lambda *_: True)
    pilot._token, station.parameters["COM_FLIGHT_UUID"] = 123_456_789, 17
    with pytest.raises(FlightEndedError, match="not the SITL that was started"):
        pilot._arm()
    station.parameters["COM_FLIGHT_UUID"] = 123_456_789
    pilot._arm()
    assert sent == ["arm"]
