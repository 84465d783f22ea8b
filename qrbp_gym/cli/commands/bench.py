"""`qrbp bench`."""

from typing import Annotated

import typer

from qrbp_gym.cli.support import console
from qrbp_gym.errors import InputError
from qrbp_gym.registry import DEFAULT_VEHICLE

_LABELS = {
    "single": "one environment, through gym.make",
    "batch": "the batch, through gym.make_vec",
    "batch_with_policy": "  with the reference policy in the loop",
    "batch_gusty": "  in gusty conditions",
    "batch_float32": "  in float32",
    "kernel": "  its bare kernel: the limit",
}


def command(
    num_envs: Annotated[int, typer.Option(min=1, help="The batch's size.")] = 4096,
    threads: Annotated[int | None, typer.Option(min=1, help="Default: as many cores as the batch keeps busy.")] = None,
    seconds: Annotated[float, typer.Option(help="How long to time each case.")] = 1.5,
    vehicle: console.VehicleOption = DEFAULT_VEHICLE,
    plant: console.PlantOption = "high-fidelity",
    as_json: console.JsonOption = False,
) -> None:
    """Measure steps a second on this machine: whole step calls, resets included."""
    from qrbp_gym.scoring.throughput import measure

    if not 0 < seconds <= 3600:
        raise InputError(f"--seconds should be above 0 and at most 3600, not {seconds}")
    with console.progress_bar() as progress:
        result = measure(num_envs, threads, seconds, progress, vehicle=vehicle, plant=plant)
    if as_json:
        console.print_json(result)
        return
    rows = [(label, f"{result['steps_per_second'][name]:,.0f}") for name, label in _LABELS.items()]
    title = f"{plant} plant; a batch of {num_envs:,}; threads: {result['threads']}"
    console.print_table(title, ("case", "steps a second"), rows)
    found = ", ".join(f"{count:,} of {width}" for width, count in result["vector_instructions"].items())
    console.say(f"Vector instructions in the batch's kernel: {found or 'none found'}")
