"""What the commands share: their common options, and how they print."""

import contextlib
import io
import json
import signal
import textwrap
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import rich.box
import rich.progress
import typer
from rich.console import Console
from rich.measure import Measurement
from rich.table import Table

from qrbp_gym.aliases import Progress

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
VehicleOption = Annotated[str, typer.Option(metavar="NAME|FILE", help="A registered vehicle, or a TOML file.")]
PlantOption = Annotated[str, typer.Option(metavar="NAME", help="high-fidelity or paper.")]
ForceModelOption = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="What the plan and F_A* are made from. matched: the plant's own steady forces. reduced: the paper's "
        "Eq. 8 and 10, regressed on those. paper: the same with the vehicle's [paper_fit].",
    ),
]
SeedOption = Annotated[int, typer.Option(min=0, help="The first episode's seed.")]
ActionModeOption = Annotated[str, typer.Option(metavar="NAME", help="What your controller's actions mean.")]
MpcEpisodesOption = Annotated[int, typer.Option(min=1, help="The most episodes for mpc, which is slow.")]
WeightsOption = Annotated[
    Path | None, typer.Option(metavar="FILE.npz", help="For learned: those that qrbp train wrote.")
]
ObservationOption = Annotated[str, typer.Option(metavar="NAME", help="What your controller sees: full or body.")]
StartsOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="trim or scattered. Default: trim, or an environment id's own.")
]
ReferencesOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME|FILE", help="For QRBP/Track-v2: train, test, or mission and plan files, one a flag."),
]
WithoutOption = Annotated[
    list[str] | None,
    typer.Option(metavar="DEPARTURE", help="Fly this part of the cascade as the paper prints it. May be repeated."),
]
PrecisionOption = Annotated[str, typer.Option(metavar="NAME", help="float64 or float32.")]
ControllerOption = Annotated[
    list[str] | None,
    typer.Option(metavar="MODULE:FACTORY", help="Your own policy, made by factory(env). May be repeated."),
]


def typed_options(context: typer.Context, names: Iterable[str]) -> list[str]:
    """The flags of those parameters that the user gave, even at their default values."""
    sources = {name: context.get_parameter_source(name) for name in names}
    return [
        f"--{name.replace('_', '-')}" for name, source in sources.items() if source and source.name == "COMMANDLINE"
    ]


def _console(*, stderr: bool = False, width: int | None = None) -> Console:
    # Users' names and paths are printed as they are, never read as markup.
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def say(text: str = "") -> None:
    _console().print(text, soft_wrap=True)


def say_indented(text: str) -> None:
    say(textwrap.fill(text, max(_console().width, 60), initial_indent="  ", subsequent_indent="    "))


def warn(text: str) -> None:
    """To standard error, so that it may go with `--json`."""
    _console(stderr=True).print(text, soft_wrap=True)


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """The first `text_columns` are set to the left, and the rest, figures, to the right."""
    table = Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        table.add_column(name, justify="left" if index < text_columns else "right")
    for row in rows:
        table.add_row(*row)
    # Wider than the terminal is better than a figure cut short.
    unbounded = _console(width=10_000)
    console = _console(width=Measurement.get(unbounded, unbounded.options, table).maximum)
    console.print(title, style="bold", soft_wrap=True)
    console.print(table)
    console.print()


@contextlib.contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal's standard error, gone when the work is done."""
    console = _console(stderr=True)
    columns = (
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeElapsedColumn(),
    )
    bar = rich.progress.Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("Preparing", total=None)
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        stack.enter_context(contextlib.redirect_stderr(io.StringIO()))  # the solver would print a warning
        raise KeyboardInterrupt

    def update(label: str, done: int, total: int) -> None:
        if interrupted:
            raise KeyboardInterrupt
        bar.update(task, description=label, completed=done, total=total)

    # CasADi may swallow Ctrl-C, or turn it into another error, so it is remembered and raised again.
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
        if console.is_terminal:
            stack.enter_context(bar)
        try:
            yield update
        finally:
            if interrupted:
                raise KeyboardInterrupt
