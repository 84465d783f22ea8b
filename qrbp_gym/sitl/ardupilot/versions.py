"""ArduPlane's renamed parameters. See ardupilot.org/plane/docs/common-param-name-changes.html."""

import re
from pathlib import Path

from qrbp_gym.errors import InputError
from qrbp_gym.sitl.tuning.parameter_file import Tune

FLOWN = "4.5"

_OLDEST, _NEWEST, _LATEST_PATCH = (4, 5), (4, 7), 99
# From each version on: a name, its new name, and the factor on its value.
_RENAMED: dict[tuple[int, int, int], dict[str, tuple[str, float]]] = {
    (4, 6, 0): {"GPS_DELAY_MS": ("GPS1_DELAY_MS", 1)},
    (4, 7, 0): {
        **{f"Q_A_ACCEL_{axis}_MAX": (f"Q_A_ACC_{axis}_MAX", 0.01) for axis in "RPY"},
        **{f"Q_P_ACCZ_{term}": (f"Q_P_D_ACC_{term}", 0.1) for term in "PI"},
        **{f"Q_P_VELXY_{term}": (f"Q_P_NE_VEL_{term}", 1) for term in "PID"},
        "Q_ANGLE_MAX": ("Q_A_ANGLE_MAX", 0.01),
        "Q_P_VELZ_P": ("Q_P_D_VEL_P", 1),
        "Q_P_POSXY_P": ("Q_P_NE_POS_P", 1),
        "Q_P_JERK_XY": ("Q_P_JERK_NE", 1),
    },
    (4, 7, 1): {"Q_P_JERK_NE": ("Q_P_NE_JERK", 1)},
}
_NUMBER = re.compile(r"(\d{1,2})\.(\d{1,2})(?:\.(\d{1,2}))?")
_LARGEST_BINARY = 2**29


def renamed(tune: Tune, version: str) -> Tune:
    """From the names and units of 4.5. A version with no third number is its latest release."""
    found = _NUMBER.fullmatch(version)
    if found is None or not _OLDEST <= (int(found[1]), int(found[2])) <= _NEWEST:
        raise InputError(f"--firmware should be a version of ArduPlane from 4.5 to 4.7, such as 4.6.3, not {version!r}")
    for since, names in _RENAMED.items():
        if since <= (int(found[1]), int(found[2]), int(found[3] or _LATEST_PATCH)):
            changes = {name: names.get(name, (name, 1)) for name in tune}
            tune = {new: factor * tune[name] for name, (new, factor) in changes.items()}
    return tune


def version_of(binary: Path) -> str:
    """The nearest that is known to the one that a binary names. A script that starts one names none."""
    try:
        with binary.open("rb") as stream:
            found = re.search(rb"ArduPlane V(\d{1,2})\.(\d{1,2})\.(\d{1,2})", stream.read(_LARGEST_BINARY))
    except OSError:
        found = None
    if found is None or (release := tuple(map(int, found.groups()))) < _OLDEST:
        return FLOWN
    return ".".join(map(str, release if release[:2] <= _NEWEST else _NEWEST))
