"""ArduPlane 4.5's parameters, worked out from a vehicle."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.sitl import protocol
from qrbp_gym.sitl.performance import Performance, Wingborne, performance_of
from qrbp_gym.sitl.tune import Tune
from qrbp_gym.vehicle.description import Vehicle

HOVERS_ONLY = "This vehicle has no wings, or cannot drive them well past their stall, so it only hovers"

_BANK_LIMITS, _MOST_SLIP = np.radians([8, 30]), 0.09
_ROLL_BANDWIDTH = 1.5
_MOTOR_1_FUNCTION = 33
_LEAST_SPIN, _MOST_SPIN = 0.15, 0.95
# Seconds from the gyro to the motors: ArduPilot's filters and loop, and a speed controller's own delay.
_LOOP_DELAY = 0.025
# Each motor's share of a unit output about any axis, in ArduPilot's mixer.
_MIX = 0.5


@dataclass(frozen=True)
class ThrustCurve:
    """ArduPilot's throttle is (1 − expo) s + expo s², where s runs from 0 to 1 between two rotor speeds."""

    low: float
    high: float
    expo: float

    @classmethod
    def of(cls, performance: Performance) -> Self:
        model, shares = performance.model, np.linspace(0, 1, 21)
        high = _MOST_SPIN * model.top_speed
        low = min(_LEAST_SPIN * model.top_speed, 0.3 * performance.hover.rotor_speed)
        thrusts = performance.static_thrusts(low + (high - low) * shares)
        bow, excess = shares**2 - shares, (thrusts - thrusts[0]) / np.ptp(thrusts) - shares
        return cls(low, high, float(np.clip(bow @ excess / (bow @ bow), 0, 1)))

    def share(self, speed: float) -> float:
        return (speed - self.low) / (self.high - self.low)

    def throttle(self, speed: float) -> float:
        return (1 - self.expo + self.expo * self.share(speed)) * self.share(speed)

    def slope(self, speed: float) -> float:
        """Rotor speed by throttle."""
        return (self.high - self.low) / (1 - self.expo + 2 * self.expo * self.share(speed))


def parameters(vehicle: Vehicle) -> dict[str, Tune]:
    """In groups, each under a line that says where it comes from."""
    performance = performance_of(vehicle)
    curve, wingborne = ThrustCurve.of(performance), performance.wingborne
    groups = {
        "The frame: a copter tailsitter, whose motors steer in forward flight too.": _frame(vehicle),
        "The motors: a thrust curve fitted to the propeller, and the trim in hover.": _motors(performance, curve),
        "Attitude: from the inertia, the rotors' authority and the motors' lag.": _attitude(performance, curve),
        "Position in hover: as quick as the attitude allows.": _position(performance, curve),
    }
    if wingborne is not None:
        groups["Forward flight: from the stall, and trims in cruise, climb and descent."] = _forward(
            performance, wingborne, curve
        )
        groups["Transitions: scaled by the stall speed."] = _transitions(performance, wingborne)
    else:
        groups[f"{HOVERS_ONLY}."] = {}
    groups["For SITL's own sensors, radio and clock. Leave these off a real aircraft."] = _SIMULATED
    return groups


def parameter_file(vehicle: Vehicle) -> str:
    name = " ".join(vehicle.name.split())[:40]  # ArduPilot reads lines of 100 characters at most
    lines = [f"# ArduPlane 4.5, for {name!a:.42}. A first tune, from a model."]
    for source, settings in parameters(vehicle).items():
        lines += ["", f"# {source}", *(f"{key} {float(f'{value:.4g}'):g}" for key, value in settings.items())]
    return "\n".join(lines) + "\n"


_SIMULATED: Tune = {
    **{f"RC{channel}_{end}": pulse for channel in range(1, 5) for end, pulse in (("MIN", 1000), ("MAX", 2000))},
    "BARO_GND_TEMP": 15,  # of SITL's standard atmosphere. By its barometer's own warmth, heights come out 5% too large.
    "HOME_RESET_ALT": -1,  # or one noisy reading of the barometer, at arming, becomes the ground
    # Its barometer does not drift, and its GPS is exact but late.
    "EK3_ALT_M_NSE": 1,
    "EK3_VELNE_M_NSE": 0.1,
    "EK3_VELD_M_NSE": 0.1,
    "GPS_DELAY_MS": 115,
    "LOG_FILE_BUFSIZE": 8000,  # kB. Far faster than real time, the usual buffer drops messages.
    "FLTMODE_CH": 0,
    "TERRAIN_ENABLE": 0,
}


def _frame(vehicle: Vehicle) -> Tune:
    first = protocol.FIRST_MOTOR_OUTPUT
    return {
        "Q_ENABLE": 1,
        "Q_FRAME_CLASS": 1,
        "Q_FRAME_TYPE": 3 if vehicle.frame.spin == -1 else 1,  # an H is an X whose rotors turn the other way
        "Q_TAILSIT_ENABLE": 2,
        "Q_TAILSIT_MOTMX": 15,
        "Q_ASSIST_SPEED": -1,
        **{f"SERVO{output}_FUNCTION": 0 for output in range(1, first)},
        **{f"SERVO{first + motor}_FUNCTION": _MOTOR_1_FUNCTION + motor for motor in range(4)},
    }


def _motors(performance: Performance, curve: ThrustCurve) -> Tune:
    most = performance.model.max_speed
    return {
        "Q_M_PWM_MIN": protocol.LOW_PULSE,
        "Q_M_PWM_MAX": protocol.HIGH_PULSE,
        "Q_M_SPIN_ARM": 0.6 * curve.low / most,
        "Q_M_SPIN_MIN": curve.low / most,
        "Q_M_SPIN_MAX": curve.high / most,
        "Q_M_THST_EXPO": curve.expo,
        "Q_M_THST_HOVER": curve.throttle(performance.hover.rotor_speed),
        "Q_TRIM_PITCH": round(math.degrees(performance.hover.pitch) - 90, 1),
    }


def _crossover(performance: Performance) -> float:
    """Of the rate loops that tilt the thrust, in rad/s."""
    return 0.8 / (float(performance.model.motor_lag) + _LOOP_DELAY)


def _kick(performance: Performance, curve: ThrustCurve) -> float:
    """Rotors that speed up twist the frame at once: this is its rate for a unit output."""
    spin_momentum = 4 * performance.model.rotor_inertia * _MIX * curve.slope(performance.hover.rotor_speed)
    return float(spin_momentum / performance.vehicle.inertia[0])


def _twist_gain(performance: Performance, curve: ThrustCurve) -> float:
    twist = _MIX * curve.slope(performance.hover.rotor_speed) * performance.hover.response[0]
    return float(min(0.4 * _crossover(performance) / twist, 1.5 / (_kick(performance, curve) + 1e-9)))


def _attitude(performance: Performance, curve: ThrustCurve) -> Tune:
    """ArduPilot names the axes as in hover: its yaw is about our nose, and its roll about our body z."""
    hover, model, crossover = performance.hover, performance.model, _crossover(performance)
    speed_change = _MIX * curve.slope(hover.rotor_speed)
    twist, pitch, roll = speed_change * hover.response
    settings: Tune = {"Q_A_INPUT_TC": 0.1, "Q_A_THR_MIX_MAN": 0.5, "Q_A_ANGLE_BOOST": 1}
    # With no fin, the roll loop's integrator is all that holds the nose into the wind in forward flight.
    for axis, response, gain_share, integral_share in (("RLL", roll, 1.3, 0.35), ("PIT", pitch, 1.0, 0.17)):
        gain = gain_share * crossover / response
        settings |= {
            f"Q_A_RAT_{axis}_P": gain,
            f"Q_A_RAT_{axis}_I": gain * integral_share * crossover,
            f"Q_A_RAT_{axis}_D": gain * 0.6 * model.motor_lag,
            f"Q_A_RAT_{axis}_FLTD": 20,
            f"Q_A_ANG_{axis}_P": 0.45 * crossover,
            f"Q_A_ACCEL_{axis[0]}_MAX": 100 * math.degrees(min(0.3 * response, 20)),
            f"Q_A_RATE_{axis[0]}_MAX": 180,
        }
    gain, kick = _twist_gain(performance, curve), _kick(performance, curve)
    return settings | {
        "Q_A_RAT_YAW_P": gain,
        "Q_A_RAT_YAW_I": 0.5 * gain,
        "Q_A_RAT_YAW_FLTE": 5,
        "Q_A_ANG_YAW_P": min(gain * twist / (1 + gain * kick), 4.5),
        "Q_A_ACCEL_Y_MAX": 100 * math.degrees(twist),
        "Q_WVANE_ENABLE": 0,
    }


def _position(performance: Performance, curve: ThrustCurve) -> Tune:
    hover, crossover = curve.throttle(performance.hover.rotor_speed), _crossover(performance)
    return {
        "Q_P_ACCZ_P": hover,
        "Q_P_ACCZ_I": 3 * hover,
        "Q_P_VELZ_P": min(0.5 * crossover, 7),
        "Q_P_POSXY_P": 0.1 * crossover,
        "Q_P_VELXY_P": 0.17 * crossover,
        "Q_P_VELXY_I": 0.1 * crossover,
        "Q_P_VELXY_D": 0.3,
        "Q_P_JERK_XY": 5,
        "Q_ANGLE_MAX": 5500,
        "Q_NAVALT_MIN": 0.5,  # leaning into a wind any lower would put a rotor on the ground
        "Q_LAND_FINAL_ALT": 4,
    }


def _bank_limit(performance: Performance, wingborne: Wingborne) -> float:
    """Only the rotors' torque rolls it, and in a turn the faster outer wing must not take all of that."""
    cruise = wingborne.cruise
    torque = (
        _MIX
        * ThrustCurve.of(performance).slope(cruise.rotor_speed)
        * cruise.response[0]
        * _spare(performance, wingborne)
    )
    # The autopilot yaws as if it had banked already, so it slips for as long as the roll takes.
    by_slip = math.sqrt(2 * _MOST_SLIP * cruise.airspeed * torque / (GRAVITY * cruise.damping[0, 0]))
    by_turn = math.atan(0.5 * torque * cruise.airspeed / (GRAVITY * abs(cruise.damping[0, 2])))
    return float(np.clip(min(by_slip, by_turn), *_BANK_LIMITS))


def _spare(performance: Performance, wingborne: Wingborne) -> float:
    """The output that can roll it in cruise, before the slower rotors merely windmill."""
    curve = ThrustCurve.of(performance)
    return (curve.throttle(wingborne.cruise.rotor_speed) - curve.throttle(wingborne.slackest)) / _MIX


def turn_radius(performance: Performance, wingborne: Wingborne) -> float:
    return wingborne.cruise.airspeed**2 / (GRAVITY * math.tan(_bank_limit(performance, wingborne)))


def _forward(performance: Performance, wingborne: Wingborne, curve: ThrustCurve) -> Tune:
    cruise, climb, descent = wingborne.cruise, wingborne.climb, wingborne.descent
    radius, spare = turn_radius(performance, wingborne), _spare(performance, wingborne)
    held = _twist_gain(performance, curve) * _MIX * curve.slope(cruise.rotor_speed) * cruise.response[0]
    return {
        "ARSPD_USE": 1,
        "AIRSPEED_MIN": min(round(1.1 * wingborne.stall_speed), math.floor(cruise.airspeed)),
        "AIRSPEED_CRUISE": cruise.airspeed,
        "AIRSPEED_MAX": math.ceil(wingborne.top_speed),
        "TRIM_THROTTLE": round(100 * curve.throttle(cruise.rotor_speed)),
        "THR_MIN": round(100 * curve.throttle(descent.rotor_speed)),
        "THR_MAX": min(
            round(100 * max(curve.throttle(climb.rotor_speed), 1.1 * curve.throttle(performance.hover.rotor_speed))),
            100,
        ),
        "PTCH_TRIM_DEG": math.degrees(cruise.pitch),
        "TECS_CLMB_MAX": climb.climb_rate,
        "TECS_SINK_MIN": -descent.climb_rate,
        "TECS_SINK_MAX": -descent.climb_rate,
        # In a steeper dive the rotors windmill, and one that is slowed further to steer brakes less, not more.
        "TECS_PITCH_MIN": math.floor(1.2 * math.degrees(descent.climb_rate / descent.airspeed)) - 1,
        "ROLL_LIMIT_DEG": math.degrees(_bank_limit(performance, wingborne)),
        # The wings' damping takes most of any roll rate that is asked for, so more is asked.
        "RLL2SRV_TCONST": float(np.clip(held / (held + cruise.damping[0, 0]) / _ROLL_BANDWIDTH, 0.1, 0.5)),
        "RLL2SRV_RMAX": math.ceil(math.degrees(0.55 * spare / _twist_gain(performance, curve))),
        "Q_A_RAT_YAW_IMAX": 0.5 * spare,
        "PTCH2SRV_TCONST": max(3 / _crossover(performance), 0.25),
        "NAVL1_PERIOD": max(17, 5 * radius / cruise.airspeed),
        "WP_RADIUS": round(1.5 * radius),
        "WP_LOITER_RAD": round(2 * radius),
    }


def _transitions(performance: Performance, wingborne: Wingborne) -> Tune:
    """Out quickly, before the thrust can lift it. Back near idle, so that drag takes the speed, and not height."""
    pace = math.degrees(GRAVITY / wingborne.stall_speed)
    return {
        "Q_TAILSIT_ANGLE": 60,
        "Q_TAILSIT_RAT_FW": 1.1 * pace,
        "Q_TAILSIT_ANG_VT": 45,
        "Q_TAILSIT_RAT_VT": max(0.5 * pace, 10),
        "Q_TAILSIT_THR_VT": 52 * wingborne.slow.rotor_speed / performance.model.max_speed,
        "Q_TRANS_DECEL": 2,
    }
