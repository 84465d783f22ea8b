"""The learning curve."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from qrbp_gym.files.atomic import atomic_file
from qrbp_gym.training.loop import Checkpoint


def draw_curve(checks: Sequence[Checkpoint], title: str, path: Path) -> None:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    success, error = figure.subplots(1, 2)
    steps = [check.steps / 1e6 for check in checks]
    success.plot(steps, [100 * check.success_rate for check in checks], ".-")
    error.semilogy(steps, [check.position_error for check in checks], ".-")
    success.set(ylabel="success, %", ylim=(-2, 104))
    error.set(ylabel="mean position error, m")
    error.yaxis.set_major_formatter("{x:g}")
    error.yaxis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "25" else "")
    for axes in (success, error):
        axes.set(xlabel="million environment steps", xlim=(0, None))
        axes.grid(alpha=0.3, which="both")
    figure.suptitle(f"{title}: the training flights, over {checks[-1].seconds:.0f} s", parse_math=False)
    with atomic_file(path) as stream:
        figure.savefig(stream, format="png", dpi=110)
