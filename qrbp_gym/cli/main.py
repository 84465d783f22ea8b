"""The `qrbp` command. Each subcommand imports what is heavy only when it runs."""

import io
import os
import sys
import warnings
from typing import Annotated

import typer

import qrbp_gym
from qrbp_gym.cli.commands import (
    bench,
    evaluate,
    export,
    fit,
    fly,
    leaderboard,
    listing,
    plan,
    sitl,
    stability,
    train,
    vehicle,
)
from qrbp_gym.cli.support.console import say, warn
from qrbp_gym.errors import InputError, PlanningError, within_memory

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("list")(listing.command)
app.command("evaluate")(evaluate.command)
app.command("leaderboard")(leaderboard.command)
app.command("train")(train.command)
app.command("export")(export.command)
app.command("fly")(fly.command)
app.command("plan")(plan.command)
app.command("stability")(stability.command)
app.add_typer(vehicle.app, name="vehicle")
app.add_typer(fit.app, name="fit")
app.add_typer(sitl.app, name="sitl")
app.command("bench")(bench.command)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"qrbp-gym {qrbp_gym.__version__}")
        raise typer.Exit


@app.callback()
def _qrbp(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Plan, fly, score and analyse a quadrotor biplane tailsitter.

    A mistake in the input exits with 2, a mission that has no plan with 1, and Ctrl-C with 130.
    """


def main() -> None:
    # The matrices here are small, and idle BLAS threads would spin on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A terminal that cannot show ω or a user's name gets an escape, not a traceback.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with within_memory(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: warn(f"qrbp: warning: {message}")
            app(prog_name="qrbp")
    except (InputError, PlanningError) as error:
        warn(f"qrbp: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
