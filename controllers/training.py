"""Train the `learned` policy with PPO: `python -m qrbp_gym.controllers.training`. It needs the `sb3` extra."""

import functools
import tempfile
import time
from pathlib import Path
from typing import Annotated, Any

import torch
import typer
from matplotlib.figure import Figure
from stable_baselines3 import PPO

from qrbp_gym import registry
from qrbp_gym.cli.console import progress_bar, say
from qrbp_gym.envs.policies import make_policy
from qrbp_gym.files.atomic import atomic_file, check_writable
from qrbp_gym.scoring.evaluation import evaluate
from qrbp_gym.scoring.score import Score

from .curriculum import HELD_STEPS, Curriculum
from .learned import Network

_ROLLOUT_STEPS, _MINIBATCHES, _WIDTH = 32, 16, 96
_LEARNING_RATE = 1e-3
_CHECKS, _CHECK_EPISODES, _CHECK_SEED = 15, 128, 5 * 10**8


def command(
    weights: Annotated[Path, typer.Argument(help="The NPZ file to write.")],
    curve: Annotated[Path | None, typer.Option(help="Also draw the learning curve, as PNG.")] = None,
    seed: Annotated[int, typer.Option(min=0, max=10**5)] = 0,
    rollouts: Annotated[int, typer.Option(min=1)] = 600,
    num_envs: Annotated[int, typer.Option(min=32)] = 2048,
    threads: Annotated[int, typer.Option(min=1)] = 1,
) -> None:
    """Train the network of the learned policy. Fly it with make_policy("learned", env, weights=FILE)."""
    for path in filter(None, (weights, curve)):
        check_writable(path)
    torch.set_num_threads(threads)
    started, done, flights = time.monotonic(), 0, Curriculum(num_envs, seed)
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
    history: list[tuple[float, list[Score]]] = []
    with progress_bar() as progress:
        for done in range(rollouts):
            progress("Training", done, rollouts)
            learner.learn(1, reset_num_timesteps=False)
            if (done + 1) * _CHECKS % rollouts < _CHECKS:
                history.append((learner.num_timesteps * HELD_STEPS / 1e6, _check(_network(learner))))
                scores = "; ".join(
                    f"{s.scenario} {s.success_rate:.0%}, {s.rms_position_error.mean():.2f} m" for s in history[-1][1]
                )
                say(f"{history[-1][0]:.0f} M steps, {(time.monotonic() - started) / 60:.1f} min: {scores}")
    _network(learner).save(weights)
    if curve is not None:
        _draw(history, curve)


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


def _draw(history: list[tuple[float, list[Score]]], path: Path) -> None:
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


if __name__ == "__main__":
    typer.run(command)
