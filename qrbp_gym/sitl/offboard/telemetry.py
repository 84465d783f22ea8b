"""What a policy senses, from PX4's messages alone."""

import math
from collections import deque
from typing import Any

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.fitting.flight.recording import FROM_COPTER, FROM_PLANE, X_ORDER
from qrbp_gym.plant.airframe import GRAVITY

STREAMS = ("ODOMETRY", "HIGHRES_IMU", "SERVO_OUTPUT_RAW")

# Microseconds, for a stopped rotor and for its top speed.
_LOW_PULSE, _HIGH_PULSE = 1000, 2000
# The half turn that takes PX4's world to ours, and the one that takes our body to its.
_WORLD, _BODY = (0.0, 1.0, 0.0, 0.0), (0.0, math.sqrt(0.5), 0.0, -math.sqrt(0.5))
_KEPT = 32


class Telemetry:
    """Times are seconds of PX4's clock. No rotor's speed is told, so it is the motor's output through its lag."""

    def __init__(self, max_speed: float, motor_lag: float, dt: float) -> None:
        self._max_speed, self._lag, self._dt = max_speed, motor_lag, dt
        self._odometry: Any = None
        self._inertial: deque[tuple[float, ...]] = deque(maxlen=_KEPT)
        self._shares, self._outputs, self._turned = np.zeros(4), np.zeros(4), 0.0
        self._origin = np.zeros(3)

    @property
    def is_complete(self) -> bool:
        return self._odometry is not None and bool(self._inertial) and self._turned > 0

    @property
    def time(self) -> float:
        """Of the latest inertial reading."""
        return self._inertial[-1][0]

    @property
    def gyro(self) -> Array:
        """About PX4's axes."""
        return np.array(self._inertial[-1][4:])

    def take(self, message: Any) -> None:
        kind = message.get_type()
        if kind == "ODOMETRY":
            self._odometry = message
        elif kind == "HIGHRES_IMU":
            force, rates = (message.xacc, message.yacc, message.zacc), (message.xgyro, message.ygyro, message.zgyro)
            self._inertial.append((message.time_usec / 1e6, *force, *rates))
        elif kind == "SERVO_OUTPUT_RAW" and not message.port:
            # Its time has 32 bits, and wraps after 71 minutes.
            passed = (message.time_usec / 1e6 - self._turned) % (2**32 / 1e6)
            self._shares, self._turned = self._spun(passed), self._turned + passed
            pulses = [getattr(message, f"servo{motor + 1}_raw") for motor in X_ORDER]
            self._outputs = np.maximum(np.array(pulses) - _LOW_PULSE, 0) / (_HIGH_PULSE - _LOW_PULSE)

    def anchor(self, position: Array) -> None:
        """It now stands at this point of the plan's world."""
        self._origin = position - FROM_PLANE @ [self._odometry.x, self._odometry.y, self._odometry.z]

    def sensed_at(self, time: float) -> Array:
        """As `qrbp_step` takes them, but for the time. The estimate is carried forward over its age."""
        odometry, newest = self._odometry, self.time
        recent = [each[1:4] for each in self._inertial if each[0] > newest - 0.99 * self._dt]
        force, rates = FROM_COPTER @ np.sum(recent, axis=0) / len(recent), FROM_COPTER @ self.gyro
        age = time - odometry.time_usec / 1e6
        attitude = _product(_product(_product(_WORLD, odometry.q), _BODY), (1.0, *(rates * (age / 2)).tolist()))
        w, x, y, z = attitude
        turned = np.array(_product(_product(attitude, (0.0, *force.tolist())), (w, -x, -y, -z))[1:])
        velocity = FROM_PLANE @ [odometry.vx, odometry.vy, odometry.vz]
        position = self._origin + FROM_PLANE @ [odometry.x, odometry.y, odometry.z] + age * velocity
        velocity += age * (turned - [0, 0, GRAVITY])
        speeds = self._max_speed * self._spun(max(newest - self._turned, 0))
        return np.concatenate([position, velocity, attitude, rates, force, speeds])

    def _spun(self, seconds: float) -> Array:
        return self._outputs + (self._shares - self._outputs) * math.exp(-seconds / self._lag)


def _product(a: Any, b: Any) -> tuple[float, float, float, float]:
    """Of quaternions. `rotations.product` takes symbols, and would cost more than the rest of a step."""
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )
