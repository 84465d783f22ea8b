"""A vehicle file that says where each value came from."""

import textwrap
from collections.abc import Mapping

import tomli_w

from qrbp_gym.vehicle.description import Vehicle


def annotated(vehicle: Vehicle, opening: str, comments: Mapping[str, str]) -> str:
    """`comments` are by key, as in `frame.arm_y`."""
    content = vehicle.model_dump(exclude_none=True)
    if vehicle.wings.number < 2:
        del content["wings"]["gap"]
    if not vehicle.wings.number:
        content["wings"] = {"count": 0}
    tables = {name: content.pop(name) for name, value in list(content.items()) if isinstance(value, dict)}
    lines = [*(f"# {line}" for line in textwrap.wrap(opening, 116)), f"format_version = {Vehicle.FORMAT_VERSION}"]
    for table, keys in {"": content, **tables}.items():
        lines += ["", f"[{table}]"] if table else []
        settings = {key: f"{key} = {_inline(value)}" for key, value in keys.items()}
        width = max(map(len, settings.values()))
        for key, setting in settings.items():
            comment = " ".join(comments.get(f"{table}.{key}".lstrip("."), "").split())
            lines.append(f"{setting:{width}}  # {comment}" if comment else setting)
    return "\n".join(lines) + "\n"


def _inline(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()
