"""A batch's infos."""

from typing import Any

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.envs.task.outcomes import FLYING, OUTCOMES, SUCCESS

_OUTCOME_NAMES = np.array(OUTCOMES, dtype=object)


class Infos:
    """As Gymnasium's `SyncVectorEnv` gives them: `_key` marks the members that `key` speaks of; the rest hold 0."""

    def __init__(self, count: int) -> None:
        self._everyone = np.ones(count, dtype=bool)

    def of_step(self, positions: Array, codes: Array) -> dict[str, Any]:
        return self._of(positions, codes, self._everyone)

    def of_reset(self, positions: Array, codes: Array, chosen: Array) -> dict[str, Any]:
        return self._of(positions * chosen[:, None], codes * chosen, chosen)

    def with_endings(
        self, positions: Array, codes: Array, over: Array, last_observations: Array, last_positions: Array
    ) -> dict[str, Any]:
        """Of a step in which the members that are `over` have begun anew."""
        now, last = self._codes_either_side(codes, over)
        final_observations = np.full(len(over), None, dtype=object)
        for member, observation in zip(np.flatnonzero(over).tolist(), last_observations[over], strict=True):
            final_observations[member] = observation
        final = self._of(np.where(over[:, None], last_positions, 0), last, over)
        endings = {"final_obs": final_observations, "_final_obs": over, "final_info": final, "_final_info": over.copy()}
        return self.of_step(positions, now) | endings

    def _codes_either_side(self, codes: Array, over: Array) -> tuple[Array, Array]:
        return np.where(over, FLYING, codes), codes * over

    def _of(self, positions: Array, codes: Array, present: Array) -> dict[str, Any]:
        return {
            "position": positions,
            "_position": present.copy(),
            "outcome_code": codes.astype(np.int64),
            "_outcome_code": present.copy(),
        }


class InfosWithSuccess(Infos):
    """Those of `-v2`."""

    def _of(self, positions: Array, codes: Array, present: Array) -> dict[str, Any]:
        infos = super()._of(positions, codes, present)
        infos["is_success"], infos["_is_success"] = infos["outcome_code"] == SUCCESS, present.copy()
        return infos


class ReleasedInfos(Infos):
    """Those of `-v0`: `outcome` is a string and outlives a same-step reset, and a reset speaks of every member."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._all_flying = np.full(count, OUTCOMES[FLYING], dtype=object)

    def of_reset(self, positions: Array, codes: Array, chosen: Array) -> dict[str, Any]:
        return self.of_step(positions, codes)

    def _codes_either_side(self, codes: Array, over: Array) -> tuple[Array, Array]:
        return codes, codes

    def _of(self, positions: Array, codes: Array, present: Array) -> dict[str, Any]:
        outcomes, decided = self._all_flying.copy(), np.flatnonzero(codes)
        outcomes[decided] = _OUTCOME_NAMES[codes[decided]]
        return {"position": positions, "_position": present.copy(), "outcome": outcomes, "_outcome": present.copy()}


INFOS_BY_VERSION = (ReleasedInfos, Infos, InfosWithSuccess)


def outcome_of(infos: dict[str, Any], member: int) -> str:
    """From the infos of either version."""
    return str(infos["outcome"][member]) if "outcome" in infos else OUTCOMES[infos["outcome_code"][member]]
