"""Starting the user's SITL binary, and making sure that it ends."""

import contextlib
import os
import shutil
import signal
import subprocess
from collections.abc import Iterator
from pathlib import Path

from qrbp_gym.errors import InputError

OUTPUT = "sitl.txt"


def find_binary(name: str) -> Path:
    if (found := shutil.which(name) or shutil.which(f"./{name}")) is None:
        raise InputError(
            f"{name}: not a program that can be run. Name the autopilot's SITL, such as bin/arduplane or bin/px4"
        )
    return Path(found).resolve()


@contextlib.contextmanager
def running(
    binary: Path, arguments: list[str], folder: Path, environment: dict[str, str] | None = None
) -> Iterator["subprocess.Popen[bytes]"]:
    with (folder / OUTPUT).open("wb") as output:
        try:
            # In a session of its own, so that Ctrl-C reaches only us, and so that its children can be found.
            process = subprocess.Popen(
                [binary, *arguments],
                cwd=folder,
                env=environment,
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
        if hasattr(os, "killpg"):
            with contextlib.suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()  # while it waits for the physics, it ignores anything gentler
        process.wait()
