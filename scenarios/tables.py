"""A CSV file as a scenario: a saved plan, or another program's times and positions."""

from pathlib import Path

import numpy as np
import pydantic

from qrbp_gym.aliases import PathLike
from qrbp_gym.errors import InputError, PlanningError
from qrbp_gym.files.document import checked
from qrbp_gym.planning.formats.table import TrajectoryTable
from qrbp_gym.planning.mission import Mission, Start
from qrbp_gym.planning.plan import Plan, from_table
from qrbp_gym.vehicle.description import Vehicle


class TabledPath(Mission):
    """A path that waits for a vehicle. It stands where a mission does, of which its name and wind count."""

    source: str = pydantic.Field(exclude=True)
    rows: bytes = pydantic.Field(exclude=True, repr=False)
    columns: int = pydantic.Field(exclude=True)

    def plan(self, vehicle: Vehicle, plant: str) -> Plan:
        from qrbp_gym.planning.reference import plan_reference

        table = np.frombuffer(self.rows).reshape(-1, self.columns)
        heading, wind = table[:, 4] if self.columns > 4 else None, self.wind.model_dump() if self.wind else None
        try:
            return plan_reference(
                table[:, 0], table[:, 1:4], heading=heading, vehicle=vehicle, plant=plant, name=self.name, wind=wind
            )
        except (InputError, PlanningError) as error:
            raise type(error)(f"{self.source}: {error}") from None

    def save(self, path: PathLike) -> None:
        raise InputError(f"{self.source} is a path, which a mission's file cannot hold: save its plan")


def load_table(path: PathLike) -> Plan | TabledPath:
    table = TrajectoryTable(path)
    if table.is_a_plan:
        return from_table(table.plan(), path)
    rows, aloft = table.path(), Start(altitude=100.0, forward_speed=0.0, climb_rate=0.0)
    content = {"source": str(path), "rows": rows.tobytes(), "columns": rows.shape[1], "gains": {"omega_n": 1.5}}
    return checked(TabledPath, content | {"name": Path(path).stem[:100], "duration": 1.0, "start": aloft}, path)
