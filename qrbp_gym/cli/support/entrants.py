"""The policies that a command scores: built-in ones by name, and the user's own."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qrbp_gym import registry
from qrbp_gym.cli.support.own_controller import blamed_on, brought_vehicle, is_onnx, load_factory
from qrbp_gym.errors import unknown_name

if TYPE_CHECKING:
    from qrbp_gym.scoring.score import Score


class Entrants:
    def __init__(
        self,
        names: list[str],
        own: list[str],
        without: list[str],
        mpc_episodes: int,
        action_mode: str,
        observation: str,
        weights: Path | None,
    ) -> None:
        """`without` names the cascade's departures to switch off. `weights` enters `learned`, if it is not named.

        `action_mode` and `observation` are those of the user's controllers. An ONNX file, given in any of the three
        ways, is one of those, and brings its own where it states them.
        """
        from qrbp_gym.controllers.action_modes import ACTION_MODES
        from qrbp_gym.controllers.cascade.departures import Departures
        from qrbp_gym.controllers.learned.network import Network
        from qrbp_gym.controllers.learned.policy import vehicle_of
        from qrbp_gym.envs.task.keywords import OBSERVATIONS

        own = [*own, *(str(each) for each in (*names, weights) if is_onnx(each))]
        names, weights = [name for name in names if not is_onnx(name)], None if is_onnx(weights) else weights
        self._weights, names = Network.load(weights) if weights else None, [*names, *["learned"] * bool(weights)]
        switched_off = {name.replace("-", "_"): False for name in without}
        for kind, given, known in (
            ("policy", names, registry.POLICIES),
            ("departure", switched_off, vars(Departures())),
            ("action mode", [action_mode], ACTION_MODES),
            ("observation", [observation], OBSERVATIONS),
        ):
            for name in given:
                if name not in known:
                    raise unknown_name(kind, name, known)
        self._names, self._departures, self._mpc_episodes = (
            list(dict.fromkeys(names)),
            Departures(**switched_off),
            mpc_episodes,
        )
        self._own = {reference: load_factory(reference) for reference in own}
        self.vehicle = brought_vehicle(self._own.values()) or (vehicle_of(self._weights) if self._weights else None)
        self._interface: dict[str, Any] = {"action_mode": action_mode, "observation": observation}
        self._seconds: list[float] = []
        self._failures = 0

    def scores(self, episodes: int, **keywords: Any) -> list["Score"]:
        """The user's are flown first, so that a fault in one is told at once, and are listed last."""
        from qrbp_gym.scoring.evaluation import evaluate

        theirs, ours = self.own_scores(episodes, **keywords), []
        for name in self._names:
            made: list[Any] = []
            count = min(episodes, self._mpc_episodes) if name == "mpc" else episodes
            ours.append(
                evaluate(factory=functools.partial(self._make, name, made), name=name, episodes=count, **keywords)
            )
            self._seconds += getattr(made[0], "solve_times", ())
            self._failures += getattr(made[0], "failures", 0)
        return ours + theirs

    def own_scores(self, episodes: int, **keywords: Any) -> list["Score"]:
        from qrbp_gym.scoring.evaluation import evaluate

        scores = []
        for name, factory in self._own.items():
            interface = self._interface | (vars(factory)["interface"] if is_onnx(name) else {})
            with blamed_on(name):
                scores.append(evaluate(factory=factory, name=name, episodes=episodes, **keywords | interface))
        return scores

    def solve_times(self) -> dict[str, float] | None:
        """Of `mpc`, if it flew."""
        if not (seconds := sorted(self._seconds)):
            return None
        quantiles = {"median_ms": seconds[len(seconds) // 2], "p99_ms": seconds[len(seconds) * 99 // 100]}
        return {"solves": len(seconds), "failures": self._failures} | {
            name: 1000 * each for name, each in quantiles.items()
        }

    def _make(self, name: str, made: list[Any], env: Any) -> Any:
        from qrbp_gym.envs.policies import make_policy

        options: dict[str, Any] = {"departures": self._departures} if name in registry.CASCADE_POLICIES else {}
        options |= {"weights": self._weights} if name == "learned" else {}
        made.append(make_policy(name, env, **options))
        return made[0]
