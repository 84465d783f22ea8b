"""Opening a flight log of any kind."""

import importlib
from pathlib import Path

from qrbp_gym.aliases import PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.fitting.flight.preparation import consistency, rotor_checks
from qrbp_gym.fitting.flight.preparation.resampling import ResampledLog, keep_free_flight, resample
from qrbp_gym.fitting.flight.readers import table
from qrbp_gym.fitting.flight.recording import Recording
from qrbp_gym.vehicle.description import Vehicle

MAX_LOG_BYTES = 2**29
# How each autopilot's log begins, and the module that reads it.
_MARKS = {b"ULog\x01\x125": "px4", b"\xa3\x95": "ardupilot"}


def make_track(recording: Recording, vehicle: Vehicle) -> ResampledLog:
    """Ready to be fitted, or else refused."""
    track = resample(recording)
    consistency.check_motion(track)
    keep_free_flight(track, recording, vehicle)
    rotor_checks.check_thrust(track, vehicle)
    rotor_checks.check_balance(track)
    return track


def read_log(path: PathLike) -> Recording:
    try:
        size = Path(path).stat().st_size
        with Path(path).open("rb") as stream:
            start = stream.read(8)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    if size > MAX_LOG_BYTES:
        raise InputError(
            f"{path}: larger than the limit of {MAX_LOG_BYTES // 2**20} MiB; cut out the flight that you want"
        )
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            try:
                reader = importlib.import_module(f"{__package__}.readers.{name}")
            except ModuleNotFoundError as error:
                raise InputError(f'{path}: reading it needs {error.name}: pip install "qrbp-gym[logs]"') from None
            recording: Recording = reader.read(path)
            return recording
    if Path(path).suffix.lower() in (".ulg", ".bin", ".tlog"):
        raise InputError(f"{path}: it begins like neither PX4's ULog nor ArduPilot's BIN")
    return table.read_archive(path) if start.startswith(b"PK") else table.read(path, MAX_LOG_BYTES)
