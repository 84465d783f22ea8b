"""Flight tables: how they are read, and how each is checked against itself."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import qrbp_gym
from qrbp_gym import InputError
from qrbp_gym.fitting.flight import logs
from qrbp_gym.fitting.flight.logs import make_track, read_log
from qrbp_gym.fitting.flight.preparation import timing
from qrbp_gym.fitting.flight.preparation.reconstruction import reconstruct


def test_a_sparse_table_in_other_units_and_a_cut_one_read_alike(twins, flown, tmp_path):
    whole = read_log(twins.saved(tmp_path / "whole.csv", flown))
    header = ";".join(twins.HEADER).replace("time", "Time (ms)").replace("rotor_speeds", "rpm")
    table = flown * np.repeat([1000, 1, 30 / np.pi, 1], [1, 16, 4, 4])
    lines = [
        ";".join("" if row % 10 and 1 <= place <= 6 else f"{value:.7g}" for place, value in enumerate(values))
        for row, values in enumerate(table)
    ]
    (tmp_path / "other.csv").write_text("\r\n".join(["my flight", header, *lines]).replace(".", ",")[:-60], "utf-16")
    other = read_log(tmp_path / "other.csv")
    for name, signal in other.signals.items():
        step = 10 if name in ("position", "velocity") else 1
        np.testing.assert_allclose(signal.values, whole.signals[name].values[:-1:step], rtol=1e-5, atol=1e-9)
    assert "cut off" in other.notes[0] and not whole.notes


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_our_own_logs_open(tmp_path, suffix):
    log = qrbp_gym.evaluate("incremental", "forward-to-hover").logs[0]
    log.save(tmp_path / f"log.{suffix}")
    track = make_track(read_log(tmp_path / f"log.{suffix}"), qrbp_gym.load_vehicle())
    pushed = track.series["specific_force"][track.usable, 0] * 9.07
    assert np.corrcoef(pushed, log.thrust[track.usable])[0, 1] > 0.95


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("attitude_", "q_", "needs the attitude"),
        ("velocity_y", "other", "velocity_y: missing column"),
        ("body_rates_x", "body_rates_x (rpm)", "that unit"),
        ("\n0.5,", "\n0.1,", "line 52: time runs backwards"),
        ("\n0.5,", "\nhalf,", "line 52: time should be a number"),
        ("\n0.5,", "\n", "line 52 has 24 values"),
    ],
)
def test_a_faulty_table_is_named(twins, flown, tmp_path, old, new, message):
    path = twins.saved(tmp_path / "log.csv", flown)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"log.csv: .*{message}"):
        read_log(path)


def test_a_log_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(logs.MAX_LOG_BYTES + 1)
    with pytest.raises(InputError, match="limit of 512 MiB"):
        read_log(tmp_path / "huge.csv")


def test_a_row_of_units_counts_and_a_last_line_needs_no_end(twins, flown, tmp_path):
    path = twins.saved(tmp_path / "log.csv", flown * np.repeat([1000, 1, 180 / np.pi, 1], [1, 10, 3, 11]))
    header, rows = path.read_text().split("\n", 1)
    path.write_text("\n".join([header, ",".join(["ms", *"-" * 10, *["[deg/s]"] * 3, *"-" * 11]), rows.rstrip()]))
    recording = read_log(path)
    rates = recording.signals["body_rates"]
    np.testing.assert_allclose(np.c_[rates.time, rates.values], flown[:, [0, 11, 12, 13]], rtol=1e-5)
    assert not recording.notes


def test_throttles_headed_as_commands_and_signed_speeds_are_read(twins, flown, tmp_path):
    table = flown * np.array([*[1] * 17, 1, -1, 1, -1, *[1 / 500] * 4])
    recording = read_log(twins.saved(tmp_path / "log.csv", table))
    np.testing.assert_allclose(recording.signals["throttle"].values, table[:, 21:], rtol=1e-5)
    np.testing.assert_allclose(recording.signals["rotor_speeds"].values, flown[:, 17:21], rtol=1e-5)
    assert "read as throttles" in recording.notes[0]


@pytest.mark.parametrize(
    ("columns", "change", "message"),
    [
        (slice(11, 14), np.degrees, "body_rates is in degrees a second"),
        (slice(11, 14), np.zeros_like, "body_rates never changes"),
        (slice(1, 7), lambda each: 1000 * each, "velocity is in mm/s"),
        (slice(1, 7), lambda each: 1.4 * each, "velocity is about 1.4 times"),
        (slice(1, 4), lambda each: each / 0.3048, "position is in feet"),
        (slice(1, 7), lambda each: each * [1, -1, -1, 1, -1, -1], r"velocity is along our x, -?y, -z"),
        (slice(7, 11), lambda each: np.roll(each, -1, axis=1), "attitude is ordered x, y, z, w"),
        (slice(14, 17), lambda each: each / 9.81, "specific_force is in g"),
        (slice(0, 1), lambda each: 2 * each, "time is in seconds"),
        (slice(17, 21), lambda each: 2 * each, "scale of its rpm .* poles for pole pairs"),
        (slice(17, 21), lambda each: each / 10, "scale of its rpm seems 0.1"),
        (slice(17, 21), lambda each: np.roll(each, 60, axis=0), "seems 0.(59|60) s late"),
        (slice(19, 20), np.zeros_like, "rotor 3 runs at 0.00 times"),
        (slice(17, 21), lambda each: np.roll(each, 2, axis=1), "does not follow its rotors as numbered"),
    ],
)
def test_a_signal_that_disagrees_is_named_with_its_slip(twins, flown, tmp_path, columns, change, message):
    table = flown.copy()
    table[:, columns] = change(table[:, columns])
    with pytest.raises(InputError, match=message):
        qrbp_gym.fit_flight(twins.saved(tmp_path / "log.csv", table), twins.START)


def test_lags_gaps_and_the_ground_are_found(twins, tmp_path):
    trip = twins.logged(twins.START, "round-trip", 0)[:1500]
    table = np.vstack([np.tile(trip[0], (300, 1)), trip])
    table[:, 0] = np.arange(len(table)) / 100
    table[:, 17:25] = np.roll(table[:, 17:25], 6, axis=0)
    path = twins.saved(tmp_path / "log.csv", np.delete(table, slice(1200, 1300), axis=0))
    track = make_track(read_log(path), twins.START)
    timing.align(track, 0.04)
    assert not track.usable[:330].any() and not track.usable[1200:1300].any() and track.usable[600:1150].all()
    assert "1.0 s of gaps" in track.notes[0] and track.likely_lag == pytest.approx(0.06, abs=0.01)


def test_the_gyro_takes_the_noise_off_an_attitude(twins, flown, tmp_path):
    def error(track):
        turns = (Rotation.from_quat(each, scalar_first=True) for each in (track.series["attitude"], flown[:, 7:11]))
        return np.sqrt(np.mean((next(turns).inv() * next(turns)).magnitude()[track.usable] ** 2))

    table = flown.copy()
    table[:, 7:11] += np.random.default_rng(0).normal(0, 0.015, (len(table), 4))
    track = make_track(read_log(twins.saved(tmp_path / "log.csv", table)), twins.START)
    before = error(track)
    reconstruct(track)
    assert error(track) < before / 3
