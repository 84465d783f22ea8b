"""`qrbp list`."""

from qrbp_gym import registry
from qrbp_gym.cli.support.console import JsonOption, print_json, print_table


def command(as_json: JsonOption = False) -> None:
    """List the environments, scenarios, vehicles, plants, conditions, policies and action modes."""
    from qrbp_gym.controllers.action_modes import ACTION_MODES
    from qrbp_gym.disturbances.conditions import CONDITIONS
    from qrbp_gym.plant.catalogue import PLANTS
    from qrbp_gym.scenarios.catalogue import SCENARIOS
    from qrbp_gym.vehicle.catalogue import VEHICLES

    names = {
        "vehicles": list(VEHICLES.entries),
        "plants": list(PLANTS),
        "conditions": list(CONDITIONS.entries),
        "policies": list(registry.POLICIES),
        "action_modes": list(ACTION_MODES),
    }
    if as_json:
        print_json({"environments": list(registry.ENVIRONMENTS), "scenarios": list(SCENARIOS.entries), **names})
        return
    print_table(
        "Missions",
        ("environment", "scenario"),
        [(name, keywords["scenario"] or "one of many references") for name, keywords in registry.ENVIRONMENTS.items()],
        text_columns=2,
    )
    rows = [(kind.replace("_", " "), ", ".join(listed)) for kind, listed in names.items()]
    print_table("Choices", ("kind", "names"), rows, text_columns=2)
