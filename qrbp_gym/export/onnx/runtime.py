"""Flying an ONNX file, ours or anyone's, with onnxruntime."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.controllers.action_modes import ACTION_MODES
from qrbp_gym.envs.base import simulator_of
from qrbp_gym.errors import InputError, check_number, unknown_name
from qrbp_gym.export.onnx.metadata import SLICES, needed, outline
from qrbp_gym.onboard.context import PolicyContext

_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_WIDTHS = {max(span.stop for span in parts.values()): name for name, parts in SLICES.items()}
# m and s by which the same plan may differ, when it is solved on another machine.
_SAME_PLAN = 0.05


class OnnxFile:
    """A factory of policies. The first input is the observation; any other `x` is memory, fed from the output `next_x`.

    `interface` holds the environment's keywords that the file implies.
    """

    def __init__(self, path: PathLike) -> None:
        self.path, self._session = path, _load(path)
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map
        self._inputs, outputs = self._session.get_inputs(), {each.name: each for each in self._session.get_outputs()}
        shape = self._inputs[0].shape if self._inputs else []
        if (
            len(shape) not in (1, 2)
            or shape[-1] not in _WIDTHS
            or any(each.type not in _TYPES for each in self._inputs)
        ):
            wanted = " or ".join(f'(N, {width}) for "{name}"' for width, name in _WIDTHS.items())
            raise InputError(f"{path}: its first input should be observations in floats, {wanted}, not {shape}")
        for each in self._inputs[1:]:
            if f"next_{each.name}" not in outputs or sum(not isinstance(size, int) for size in each.shape) > 1:
                raise InputError(f"{path}: its input {each.name!r} is memory only if an output is next_{each.name}")
        carried = [f"next_{each.name}" for each in self._inputs[1:]]
        others = [name for name in outputs if name not in carried]
        named = [name for name in others if name.lower().startswith("action")]
        fitting = [name for name in others if outputs[name].shape[-1:] == [4]]
        self._outputs = [*(named or fitting or others)[:1], *carried]
        self.interface: dict[str, Any] = {"observation": _WIDTHS[shape[-1]], **self._stated()}

    def _stated(self) -> dict[str, Any]:
        if "qrbp_gym" not in self.metadata:
            self._plans = None
            return {}
        try:
            mode, dt = self.metadata["action_mode"], check_number("dt", float(self.metadata["dt"]), 1e-3, 0.1)
            listed = json.loads(self.metadata.get("plans", "null"))
            self._plans = listed and [(str(name), np.array(marks, dtype=float).reshape(10)) for name, marks in listed]
            if mode not in ACTION_MODES:
                raise unknown_name("action mode", mode, ACTION_MODES)
        except (KeyError, ValueError, TypeError) as error:
            raise InputError(f"{self.path}: its metadata cannot be read: {error}") from None
        return {"action_mode": mode, "dt": dt}

    def __call__(self, env: Any) -> "OnnxPolicy":
        task = simulator_of(env).task
        return self.policy(task.context, task.observation, task.choices)

    def policy(self, context: PolicyContext, observation: str, choices: range = range(1)) -> "OnnxPolicy":
        """For an environment that suits it."""
        flown = {"observation": observation, "action_mode": context.action_mode, "dt": context.plant.dt}
        for name, value in self.interface.items():
            if flown[name] != value:
                raise InputError(f"{self.path} was made for {name}={value!r}, and not {flown[name]!r}")
        if self.metadata.get("vehicle", vehicle := context.plant.vehicle.name) != vehicle:
            made_for = self.metadata["vehicle"]
            warnings.warn(f"{self.path} was made for {made_for!r}, and flies {vehicle!r}: see --vehicle", stacklevel=2)
        for plan in context.plans[choices.start : choices.stop] if self._plans else ():
            name = plan.mission.name
            if not (held := [marks for each, marks in self._plans or () if each == name]):
                raise InputError(f"{self.path} holds no plan of {name!r}: export it with that --scenario too")
            if np.abs(np.array(held) - outline(plan)).max(axis=1).min() > _SAME_PLAN:
                raise InputError(f"{self.path} holds another plan of {name!r}: fly its own --vehicle, or export again")
        return OnnxPolicy(self)

    def run(self, observations: Array, memory: list[Array] | None) -> list[Array]:
        """The actions, and then the next memory."""
        count = len(observations)
        memory = memory or [
            np.zeros([size if isinstance(size, int) else count for size in each.shape]) for each in self._inputs[1:]
        ]
        given = [observations.reshape((count, -1)[-len(self._inputs[0].shape) :]), *memory]
        feed = {each.name: value.astype(_TYPES[each.type]) for each, value in zip(self._inputs, given, strict=True)}
        try:
            actions, *memory = self._session.run(self._outputs, feed)
        except Exception as error:  # onnxruntime's errors have no common base
            raise InputError(f"{self.path}: it cannot be run: {error!s:.300}") from None
        if np.size(actions) != 4 * count or np.shape(actions)[-1] != 4:
            raise InputError(f"{self.path}: it should give actions ({count}, 4), not {np.shape(actions)}")
        if not np.isfinite(actions).all():
            raise InputError(f"{self.path}: it gave an action that is not finite")
        return [actions.reshape(count, 4), *memory]

    @property
    def takes_batches(self) -> bool:
        shape = self._inputs[0].shape
        return len(shape) == 2 and not isinstance(shape[0], int)


class OnnxPolicy:
    """A file whose batch is fixed at one is run for each member in turn."""

    batched = True

    def __init__(self, file: OnnxFile) -> None:
        self._file = file
        self._memory: dict[int, list[Array]] = {}

    def reset(self) -> None:
        self._memory = {}

    def __call__(self, observation: Array) -> Array:
        rows, actions = np.atleast_2d(observation), []
        for index, part in enumerate([rows] if self._file.takes_batches else rows[:, None]):
            action, *self._memory[index] = self._file.run(part, self._memory.get(index))
            actions.append(action)
        return np.vstack(actions).reshape(*np.shape(observation)[:-1], 4)


def _load(path: PathLike) -> Any:
    if not Path(path).is_file():
        raise InputError(f"cannot read {path}: there is no such file")
    runtime = needed("onnxruntime")
    options = runtime.SessionOptions()
    # Its idle threads would spin on the cores that the simulator needs.
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    try:
        return runtime.InferenceSession(str(path), options, providers=["CPUExecutionProvider"])
    except Exception as error:
        raise InputError(f"{path}: not an ONNX model that can be run: {error!s:.300}") from None
