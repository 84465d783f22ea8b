"""`python -m qrbp_gym.cli.train`, which `make policy` runs. It needs the `sb3` extra."""

import time
from pathlib import Path
from typing import Annotated

import torch
import typer

from qrbp_gym.cli.console import progress_bar, say
from qrbp_gym.files.atomic import check_writable
from qrbp_gym.training.ppo import History, draw_curve, train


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
    started = time.monotonic()

    def tell(history: History) -> None:
        steps, scores = history[-1]
        told = "; ".join(f"{s.scenario} {s.success_rate:.0%}, {s.rms_position_error.mean():.2f} m" for s in scores)
        say(f"{steps:.0f} M steps, {(time.monotonic() - started) / 60:.1f} min: {told}")

    with progress_bar() as progress:
        network, history = train(seed, rollouts, num_envs, progress, tell)
    network.save(weights)
    if curve is not None:
        draw_curve(history, curve)


if __name__ == "__main__":
    typer.run(command)
