"""A vehicle's check, as tables for the terminal."""

from typing import Any

from qrbp_gym.cli.support.console import print_table, say

_FIGURES = {
    "thrust_to_weight": ("thrust to weight", 2),
    "thrust_to_weight_near_empty": ("the same with 20% of the battery left", 2),
    "top_rotor_speed": ("top rotor speed, rad/s", 0),
    "hover_power": ("hover: shaft power, W", 0),
    "hover_electrical_power": ("hover: electrical power, W", 0),
    "hover_time": ("hover down to 20% of the battery, s", 0),
    "stall_speed": ("stall speed with no slipstream, m/s", 1),
    "best_range_speed": ("best-range speed, m/s", 1),
    "best_range_power": ("there: shaft power, W", 0),
    "best_range_electrical_power": ("there: electrical power, W", 0),
    "range": ("range down to 20% of the battery, m", 0),
    "top_speed": ("top level speed, m/s", 1),
    "top_speed_near_empty": ("the same with 20% of the battery left", 1),
}


def print_check(found: dict[str, Any]) -> None:
    for fault in found["faults"]:
        say(f"Fault in {fault}.\n")
    rows = [(label, f"{found[key]:,.{digits}f}") for key, (label, digits) in _FIGURES.items() if found[key] is not None]
    print_table(f"{found['vehicle']}, in steady flight:", ("figure", ""), rows)
    turning = [
        (f"in {name}".replace("in best_", "at best "), *(f"{each:.1f}" for each in axes))
        for name, axes in found["control_authority"].items()
        if axes
    ]
    if turning:
        print_table(
            "Control authority, in rad/s², with the thrust unchanged:", ("", "about the nose", "pitch", "yaw"), turning
        )
    for (low, high), cause in zip(found["untrimmed_speeds"], found["untrimmed_causes"], strict=True):
        say(f"No trim holds level flight from {low:.2f} to {high:.2f} m/s: {cause}.\n")
    missions = [
        (each["scenario"], each["verdict"])
        + (
            (f"{each['duration']:.2f}", each["calm"], f"{100 * each['gusty_success_rate']:.0f}")
            if each["planned"]
            else ("-",) * 3
        )
        for each in found["missions"]
    ]
    print_table(
        "Missions, flown by incremental:",
        ("mission", "can be flown", "plan, s", "calm", "gusty success, %"),
        missions,
        2,
    )
    for each in found["missions"]:
        if each["limit"]:
            say(f"{each['scenario']}: {each['limit']}.\n")
