"""Training the `learned` policy with PPO. It needs the `sb3` extra."""

import functools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from matplotlib.figure import Figure
from stable_baselines3 import PPO

from qrbp_gym import registry
from qrbp_gym.aliases import Progress
from qrbp_gym.controllers.learned.network import Network
from qrbp_gym.envs.policies import make_policy
from qrbp_gym.files.atomic import atomic_file
from qrbp_gym.scoring.evaluation import evaluate
from qrbp_gym.scoring.score import Score
from qrbp_gym.training.curriculum import HELD_STEPS, Curriculum

_ROLLOUT_STEPS, _MINIBATCHES, _WIDTH = 32, 16, 96
_LEARNING_RATE = 1e-3
_CHECKS, _CHECK_EPISODES, _CHECK_SEED = 15, 128, 5 * 10**8


History = list[tuple[float, list[Score]]]
"""Millions of steps taken, and the scores by then."""


def train(
    seed: int, rollouts: int, num_envs: int, progress: Progress, checked: Callable[[History], None]
) -> tuple[Network, History]:
    """`checked` is called each time that the history grows."""
    done, flights = 0, Curriculum(num_envs, seed)
    learner = PPO(
        "MlpPolicy",
        flights,
        learning_rate=lambda _: _LEARNING_RATE * min(1.0, 1.5 * (1 - done / rollouts) + 0.02),
        n_steps=_ROLLOUT_STEPS,
        batch_size=flights.num_envs * _ROLLOUT_STEPS // _MINIBATCHES,
        n_epochs=3,
        gamma=0.98,
        gae_lambda=0.9,
        policy_kwargs={"net_arch": [_WIDTH] * 2, "activation_fn": torch.nn.ReLU, "log_std_init": -1.4},
        seed=seed,
        device="cpu",
    )
    history: History = []
    for done in range(rollouts):
        progress("Training", done, rollouts)
        learner.learn(1, reset_num_timesteps=False)
        if (done + 1) * _CHECKS % rollouts < _CHECKS:
            history.append((learner.num_timesteps * HELD_STEPS / 1e6, _check(_network(learner))))
            checked(history)
    return _network(learner), history


def _network(learner: Any) -> Network:
    tensors = [*learner.policy.mlp_extractor.policy_net.parameters(), *learner.policy.action_net.parameters()]
    return Network(tuple(tensor.detach().numpy().copy() for tensor in tensors))


def _check(network: Network) -> list[Score]:
    """As users will fly it: from a file, and with no noise on its actions."""
    with tempfile.TemporaryDirectory() as folder:
        network.save(path := Path(folder) / "weights.npz")
        factory = functools.partial(make_policy, "learned", weights=path)
        settings: dict[str, Any] = {"conditions": "gusty", "episodes": _CHECK_EPISODES, "seed": _CHECK_SEED, "logs": 0}
        return [evaluate(factory=factory, scenario=scenario, **settings) for scenario in registry.PAPER_SCENARIOS]


def draw_curve(history: History, path: Path) -> None:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    success, error = figure.subplots(1, 2)
    steps = [millions for millions, _ in history]
    for scores in zip(*(scores for _, scores in history), strict=True):
        success.plot(steps, [100 * score.success_rate for score in scores], "o-", label=scores[0].scenario)
        error.plot(steps, [score.rms_position_error.mean() for score in scores], "o-")
    for axes, label in ((success, "success, %"), (error, "RMS position error, m")):
        axes.set(xlabel="million environment steps", ylabel=label, xlim=(0, None), ylim=(0, None))
        axes.grid(alpha=0.3)
    success.set_ylim(0, 104)
    success.legend()
    figure.suptitle(f"learned, on {_CHECK_EPISODES} gusty episodes that it does not train on")
    with atomic_file(path) as stream:
        figure.savefig(stream, format="png", dpi=110)
