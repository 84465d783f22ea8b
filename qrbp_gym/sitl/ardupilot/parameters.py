"""ArduPlane's parameters, worked out from a vehicle. They are named here as in 4.5."""

import math

import numpy as np

from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.sitl.ardupilot import protocol, versions
from qrbp_gym.sitl.bridge import site
from qrbp_gym.sitl.tuning.gain_design import HoverGains, ThrustCurve, TurnLimits
from qrbp_gym.sitl.tuning.parameter_file import ONLY_FOR_SITL, Tune
from qrbp_gym.sitl.tuning.performance import HOVERS_ONLY, Performance, Wingborne, performance_of
from qrbp_gym.vehicle.description import Vehicle

_ROLL_BANDWIDTH = 1.5  # rad/s, of the bank in cruise
_MOTOR_1_FUNCTION = 33


def parameters(vehicle: Vehicle, *, simulated: bool = True) -> dict[str, Tune]:
    """In groups, each under a line that says where it comes from."""
    performance = performance_of(vehicle)
    curve, wingborne = ThrustCurve.of(performance), performance.wingborne
    hovering = HoverGains.of(performance, curve)
    groups = {
        "The frame: a copter tailsitter, whose motors steer in forward flight too.": _frame(vehicle),
        "The motors: a thrust curve fitted to the propeller, and the trim in hover.": _motors(performance, curve),
        "Attitude: from the inertia, the rotors' authority and the motors' lag.": _attitude(
            performance, curve, hovering
        ),
        "Position in hover: as quick as the attitude allows.": _position(
            curve.throttle(performance.hover.rotor_speed), hovering.crossover
        ),
    }
    if wingborne is not None:
        groups["Speeds and throttles: from the stall, and trims on the wing."] = _speeds(performance, wingborne, curve)
        groups["Turns: gentle, since only the rotors' torque rolls the wings."] = _turns(wingborne, curve, hovering)
        groups["Transitions: scaled by the stall speed."] = _transitions(performance, wingborne)
    else:
        groups[f"{HOVERS_ONLY}."] = {}
    if simulated:
        # By its barometer's own warmth, heights come out 5% too large.
        ground = {"BARO_GND_TEMP": site.standard_air(site.elevation(vehicle.air_density))[1]}
        groups[ONLY_FOR_SITL] = _SIMULATED | ground
    return groups


def parameter_file(vehicle: Vehicle, version: str = versions.FLOWN, *, simulated: bool = True) -> str:
    name = " ".join(vehicle.name.split())[:40]  # ArduPilot reads lines of 100 characters at most
    lines = [f"# ArduPlane {version}, for {name!a:.42}. A first tune, from a model."]
    for source, settings in parameters(vehicle, simulated=simulated).items():
        named = versions.renamed(settings, version)
        lines += ["", f"# {source}", *(f"{key} {float(f'{value:.4g}'):g}" for key, value in named.items())]
    return "\n".join(lines) + "\n"


_SIMULATED: Tune = {
    **{f"RC{channel}_{end}": pulse for channel in range(1, 5) for end, pulse in (("MIN", 1000), ("MAX", 2000))},
    "HOME_RESET_ALT": -1,  # or one noisy reading of the barometer, at arming, becomes the ground
    # Its barometer does not drift, and its GPS is exact but late.
    "EK3_ALT_M_NSE": 1,
    "EK3_VELNE_M_NSE": 0.1,
    "EK3_VELD_M_NSE": 0.1,
    "GPS_DELAY_MS": 115,
    # Nothing disturbs its compass, so all three axes count from the start.
    "EK3_MAG_CAL": 4,
    "EK3_MAG_M_NSE": 0.02,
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


def _attitude(performance: Performance, curve: ThrustCurve, hovering: HoverGains) -> Tune:
    """ArduPilot names the axes as in hover: its yaw is about our nose, and its roll about our body z."""
    crossover, (twist, pitch, roll) = hovering.crossover, curve.response(performance.hover)
    settings: Tune = {"Q_A_INPUT_TC": 0.1, "Q_A_THR_MIX_MAN": 0.5, "Q_A_ANGLE_BOOST": 1}
    # With no fin, the roll loop's integrator is all that holds the nose into the wind in forward flight.
    for axis, response, gain_share, integral_share in (("RLL", roll, 1.3, 0.35), ("PIT", pitch, 1.0, 0.17)):
        gain = gain_share * crossover / response
        settings |= {
            f"Q_A_RAT_{axis}_P": gain,
            f"Q_A_RAT_{axis}_I": gain * integral_share * crossover,
            f"Q_A_RAT_{axis}_D": gain * 0.6 * performance.model.motor_lag,
            f"Q_A_RAT_{axis}_FLTD": 20,
            f"Q_A_ANG_{axis}_P": 0.45 * crossover,
            f"Q_A_ACCEL_{axis[0]}_MAX": 100 * math.degrees(min(0.3 * response, 20)),
            f"Q_A_RATE_{axis[0]}_MAX": 180,
        }
    return settings | {
        "Q_A_RAT_YAW_P": hovering.twist_gain,
        "Q_A_RAT_YAW_I": 0.5 * hovering.twist_gain,
        "Q_A_RAT_YAW_FLTE": 5,
        "Q_A_ANG_YAW_P": min(hovering.twist_bandwidth, 4.5),
        "Q_A_ACCEL_Y_MAX": 100 * math.degrees(twist),
        "Q_WVANE_ENABLE": 0,
    }


def _position(hover_throttle: float, crossover: float) -> Tune:
    return {
        "Q_P_ACCZ_P": hover_throttle,
        "Q_P_ACCZ_I": 3 * hover_throttle,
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


def _speeds(performance: Performance, wingborne: Wingborne, curve: ThrustCurve) -> Tune:
    cruise, climb, descent = wingborne.cruise, wingborne.climb, wingborne.descent
    # The transition out ends on this throttle, while the rotors still carry the weight.
    most = max(curve.throttle(climb.rotor_speed), 1.1 * curve.throttle(performance.hover.rotor_speed))
    felt = site.equivalent(performance.vehicle.air_density)
    return {
        "ARSPD_USE": 1,
        "AIRSPEED_MIN": min(round(1.1 * felt * wingborne.stall_speed), math.floor(felt * cruise.airspeed)),
        "AIRSPEED_CRUISE": felt * cruise.airspeed,
        "AIRSPEED_MAX": math.ceil(felt * wingborne.top_speed),
        "TRIM_THROTTLE": round(100 * curve.throttle(cruise.rotor_speed)),
        "THR_MIN": round(100 * curve.throttle(descent.rotor_speed)),
        "THR_MAX": min(round(100 * most), 100),
        "PTCH_TRIM_DEG": math.degrees(cruise.pitch),
        "TECS_CLMB_MAX": climb.climb_rate,
        "TECS_SINK_MIN": -descent.climb_rate,
        "TECS_SINK_MAX": -descent.climb_rate,
        # In a steeper dive the rotors windmill, and one that is slowed further to steer brakes less, not more.
        "TECS_PITCH_MIN": math.floor(1.2 * math.degrees(descent.climb_rate / descent.airspeed)) - 1,
    }


def _turns(wingborne: Wingborne, curve: ThrustCurve, hovering: HoverGains) -> Tune:
    cruise, turning = wingborne.cruise, TurnLimits.of(wingborne, curve)
    held = hovering.twist_gain * curve.response(cruise)[0]
    return {
        "ROLL_LIMIT_DEG": math.degrees(turning.bank),
        # The wings' damping takes most of any roll rate that is asked for, so more is asked.
        "RLL2SRV_TCONST": float(np.clip(held / (held + cruise.damping[0, 0]) / _ROLL_BANDWIDTH, 0.1, 0.5)),
        "RLL2SRV_RMAX": math.ceil(math.degrees(0.55 * turning.spare / hovering.twist_gain)),
        "Q_A_RAT_YAW_IMAX": 0.5 * turning.spare,
        "PTCH2SRV_TCONST": max(3 / hovering.crossover, 0.25),
        "NAVL1_PERIOD": max(17, 5 * turning.radius / cruise.airspeed),
        "WP_RADIUS": round(1.5 * turning.radius),
        "WP_LOITER_RAD": round(2 * turning.radius),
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
