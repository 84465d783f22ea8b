"""Starting the user's SITL binary, and making sure that it ends."""

import contextlib
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from qrbp_gym.errors import InputError
from qrbp_gym.sitl.scripted.circuit import HOME
from qrbp_gym.sitl.tuning.parameter_file import Tune

OUTPUT, _DEFAULTS = "sitl.txt", "vehicle.parm"
# SITL would listen for a ground station on each of these, at every address.
_UNUSED_SERIALS = (1, 2, 5, 6, 7, 8)
# It is held back by the lockstep alone.
_SPEEDUP = 100


def find_binary(name: str) -> Path:
    if (found := shutil.which(name) or shutil.which(f"./{name}")) is None:
        raise InputError(
            f"{name}: not a program that can be run. Name ArduPlane's SITL, such as build/sitl/bin/arduplane"
        )
    return Path(found).resolve()


@contextlib.contextmanager
def running(
    binary: Path, folder: Path, tune: Tune, physics_port: int, station_port: int
) -> Iterator["subprocess.Popen[bytes]"]:
    """It keeps its storage and logs in `folder`."""
    (folder / _DEFAULTS).write_text("".join(f"{name} {value:.9g}\n" for name, value in tune.items()))
    arguments = [
        *("--model", "JSON:127.0.0.1", "--sim-port-out", str(physics_port), "--speedup", str(_SPEEDUP)),
        *("--home", "{},{},0,0".format(*HOME), "--defaults", _DEFAULTS, "--rc-in-port", "0"),
        *("--serial0", f"udpclient:127.0.0.1:{station_port}"),
        *(word for serial in _UNUSED_SERIALS for word in (f"--serial{serial}", "none")),
    ]
    with (folder / OUTPUT).open("wb") as output:
        try:
            # In a session of its own, so that Ctrl-C reaches only us.
            process = subprocess.Popen(
                [binary, *arguments],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        except OSError as error:
            raise InputError(f"{binary}: cannot be run: {error.strerror or error}") from None
    try:
        yield process
    finally:
        process.kill()  # while it waits for the physics, it ignores anything gentler
        process.wait()
