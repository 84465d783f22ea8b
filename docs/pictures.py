"""Draw the environments' pictures, and the tutorial's plot. `make pictures` runs it."""

import contextlib
import re
from pathlib import Path

import gymnasium as gym
from PIL import Image

import qrbp_gym

DOCS = Path(__file__).resolve().parent
# Each id's seed, and how far through its episode the picture is.
SHOTS = {
    "HoverToForward": (0, 0.6),
    "ForwardToHover": (0, 0.6),
    "Hover": (0, 0.2),
    "Cruise": (0, 0.6),
    "RoundTrip": (0, 0.45),
    "Track": (17, 0.55),
    "Recover": (2, 0.1),
}

for name, (seed, share) in SHOTS.items():
    env = gym.make(f"QRBP/{name}-v2", conditions="gusty", render_mode="rgb_array")
    policy, (observation, _) = qrbp_gym.make_policy("incremental", env), env.reset(seed=seed)
    for _ in range(round(share * len(env.unwrapped.plan.time))):
        observation = env.step(policy(observation))[0]
    stem = re.sub("(?=[A-Z])", "-", name).lower()
    Image.fromarray(env.render()).quantize(dither=Image.Dither.NONE).save(
        DOCS / "images" / f"env{stem}.png", optimize=True
    )

blocks = re.findall(r"```python\n(.*?)```", (DOCS / "tutorial.md").read_text(), flags=re.DOTALL)
with contextlib.chdir(DOCS / "images"):
    exec("\n".join(blocks[:2]))
