"""The record that an export's self-test replays. It is worked out in float64 by the simulator's own back end."""

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.export.backends.c_writer import float_array, literal
from qrbp_gym.export.c.flight_program import SENSORS
from qrbp_gym.kernels.language.stages import Listing
from qrbp_gym.kernels.runtime.kernel import Kernel
from qrbp_gym.kernels.runtime.machine import Machine

_STRETCHES, _STEPS_A_STRETCH = 8, 12
# Of the rotors' top speed, and of an observation.
_SPEED_TOLERANCE, _TOLERANCE = 1e-3, 5e-3
_NUDGE, _NUDGED_RUNS = 1e-6, 16


def recorded(listing: Listing, flight: Array, dt: float, max_speed: float) -> dict[str, str]:
    """Stretches from all along the flight, each after a reset. The last runs on past the plan's end."""
    firsts = np.linspace(0, max(len(flight) - _STEPS_A_STRETCH, 0), _STRETCHES).astype(int)
    inputs = flight[np.minimum(firsts[:, None] + np.arange(_STEPS_A_STRETCH), len(flight) - 1)].astype(np.float32)
    inputs[-1, _STEPS_A_STRETCH // 2 :, 0] += _STEPS_A_STRETCH // 2 * dt
    machine, random = Machine(Kernel(listing, batch=False), 1), np.random.default_rng(0)
    results = _replayed(machine, inputs)
    # Where a law is about to choose otherwise, rounding alone moves its command far. Such a step is allowed that much.
    nudges = _NUDGE * (1 + np.abs(inputs)) * (np.arange(inputs.shape[-1]) > 0)
    nudged = [_replayed(machine, inputs + nudges * random.uniform(-1, 1, inputs.shape)) for _ in range(_NUDGED_RUNS)]
    allowed = _SPEED_TOLERANCE * max_speed + 2 * np.abs(nudged - results)[..., :4].max(axis=(0, 2))
    inputs = inputs if "action" in listing.ports else inputs[..., :SENSORS]
    return {
        "steps": str(len(results)),
        "stretch": str(_STEPS_A_STRETCH),
        "input_size": str(inputs.shape[-1]),
        "result_size": str(len(results[0])),
        "inputs": float_array("inputs", inputs),
        "results": float_array("expected", results),
        "allowed": float_array("speed_tolerance", allowed),
        "tolerance": literal(_TOLERANCE),
    }


def _replayed(machine: Machine, inputs: Array) -> Array:
    ports, results = machine.ports, []
    entries = [machine.entry(name) for name in (("observe", "act") if "action" in ports else ("step",))]
    for stretch in inputs:
        machine.memory.fill(0)
        for row in stretch:
            ports["sensors"][:] = row[:SENSORS]
            ports.get("action", np.empty(4))[:] = row[SENSORS:]
            for entry in entries:
                entry()
            results.append(np.hstack([ports[name][0] for name in ("rotor_speeds", "observation") if name in ports]))
    return np.array(results)
