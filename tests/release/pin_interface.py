"""Pin today's names, keywords, flags and JSON keys for a release, which is done once.

python tests/release/pin_interface.py tests/fixtures/release-X.Y.Z
"""

import inspect
import json
import runpy
import sys
from pathlib import Path

from qrbp_gym import registry
from qrbp_gym.envs import own
from qrbp_gym.envs.task import make_task

RECORDING = runpy.run_path(str(Path(__file__).with_name("recording.py")))


def vocabulary():
    """The names that programs pass or read as strings."""
    import gymnasium as gym

    import qrbp_gym

    env = gym.make("QRBP/Hover-v1", observation="body").unwrapped
    return {
        "ids": list(registry.ENVIRONMENTS),
        "keywords": list(inspect.signature(make_task).parameters),
        "outcomes": [f"{code} {name}" for code, name in enumerate(qrbp_gym.OUTCOMES)],
        "body": [f"{name} {span.start}:{span.stop}" for name, span in env.observation_slices.items()],
        "infos": list(env.reset()[1]),
        "parameters": list(env.parameters),
        "symbols": list(own.REWARD_SYMBOLS),
    }


if __name__ == "__main__":
    path = Path(sys.argv[1]) / "interface.json"
    if path.exists():
        sys.exit(f"{path} is never remade")
    pinned = {"names": RECORDING["public_names"](), "flags": RECORDING["flags"](), "vocabulary": vocabulary()}
    pinned["json"] = {each: RECORDING["json_keys"](each) for each in RECORDING["COMMANDS"]}
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(pinned, sort_keys=True).replace('], "', '],\n"') + "\n")
