"""PX4's rate loops and mixer, inverted: the setpoint at which they give the rotor speeds that a policy wants."""

from collections.abc import Mapping

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.errors import InputError
from qrbp_gym.fitting.flight.recording import X_ORDER

_AXES = ("ROLL", "PITCH", "YAW")
# With any of these, its output would not follow from the setpoint and the gyro alone.
_ZERO = (*(f"MC_{axis}RATE_{term}" for axis in _AXES for term in ("I", "D", "FF")), "MC_BAT_SCALE_EN")
PARAMETERS = (
    *_ZERO,
    *(f"MC_{axis}RATE_{term}" for axis in _AXES for term in "PK"),
    *(f"CA_ROTOR{motor}_{key}" for motor in range(4) for key in ("PX", "PY", "KM")),
    "THR_MDL_FAC",
)


class RateLoop:
    """From the values that PX4 itself gives for `PARAMETERS`. Rates are about its own axes."""

    def __init__(self, values: Mapping[str, float]) -> None:
        if wrong := [name for name in _ZERO if values[name]]:
            raise InputError(f"PX4's rate loops cannot be inverted unless these are 0: {', '.join(wrong)}")
        self._gains = np.array([values[f"MC_{axis}RATE_P"] * values[f"MC_{axis}RATE_K"] for axis in _AXES])
        x, y, twist = ([values[f"CA_ROTOR{motor}_{key}"] for motor in range(4)] for key in ("PX", "PY", "KM"))
        effects = np.array([np.negative(y), x, twist, np.ones(4)])
        if not np.all(self._gains > 0) or np.linalg.matrix_rank(effects) < len(effects):
            raise InputError("PX4's rate loops cannot be inverted: a rate gain is 0, or its rotors do not steer")
        # As its ControlAllocationPseudoInverse scales them.
        mix = np.linalg.inv(effects)
        tilting = np.linalg.norm(mix[:, :2], axis=0).max() / np.sqrt(2)
        mix /= [tilting, tilting, mix[:, 2].max(), np.abs(mix[:, 3]).mean()]
        self._unmix, self._bow = np.linalg.inv(mix[list(X_ORDER)]), values["THR_MDL_FAC"]

    def setpoint(self, shares: Array, gyro: Array) -> tuple[list[float], float]:
        """The rates and the thrust, for these shares of the top speed of our rotors 1 to 4."""
        wrench = self._unmix @ (shares * (self._bow * shares + 1 - self._bow))
        return (gyro + wrench[:3] / self._gains).tolist(), float(wrench[3])
