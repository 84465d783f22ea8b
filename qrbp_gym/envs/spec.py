"""An `EnvSpec` that writes our objects as the tables that the same keywords take."""

import dataclasses
import enum
import json
import os
from typing import Any

from gymnasium.envs.registration import EnvSpec

from qrbp_gym.files.document import Section, plain
from qrbp_gym.planning.plan import Plan, as_table


class _Spec(EnvSpec):
    def to_json(self) -> str:
        keywords = json.loads(json.dumps(self.kwargs, default=_for_json))
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=keywords))


def writable_as_json(spec: EnvSpec) -> EnvSpec:
    if all(isinstance(value, str | int | float | None) for value in spec.kwargs.values()):
        return spec
    return _Spec(**{field.name: getattr(spec, field.name) for field in dataclasses.fields(spec) if field.init})


def _for_json(value: Any) -> Any:
    if isinstance(value, Section):
        return value.model_dump(exclude_none=True)
    if isinstance(value, Plan):
        return as_table(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, enum.Enum):
        return value.value
    if (converted := plain(value)) is value:
        raise TypeError(f"a keyword that holds a {type(value).__name__} cannot be written as JSON")
    return converted
