"""What the `qrbp sitl` commands share: the aircraft, its window, Ctrl-C, and the policy that is to fly."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qrbp_gym import registry
from qrbp_gym.cli.support import console
from qrbp_gym.cli.support.destinations import check_apart
from qrbp_gym.cli.support.own_controller import blamed_on, brought_vehicle, is_onnx, load_factory
from qrbp_gym.errors import InputError, unknown_name
from qrbp_gym.files.atomic import check_suffix

if TYPE_CHECKING:
    from qrbp_gym.sitl.bridge.aircraft import Aircraft
    from qrbp_gym.sitl.bridge.live import LiveView
    from qrbp_gym.sitl.px4.policy_flight import Entrant


def aircraft_of(vehicle: str, conditions: str, seed: int) -> "Aircraft":
    from qrbp_gym.disturbances.conditions import CONDITIONS
    from qrbp_gym.sitl.bridge.aircraft import Aircraft
    from qrbp_gym.vehicle.catalogue import load_vehicle

    with console.progress_bar():  # for its care of Ctrl-C inside CasADi
        return Aircraft(load_vehicle(vehicle), CONDITIONS.find(conditions), seed)


def entrant_of(
    policy: str | None, controller: str | None, weights: Path | None, interface: dict[str, str]
) -> tuple["Entrant", str | None]:
    """And the vehicle that it brings, if any. `interface` is the action mode and observation of a user's own."""
    from qrbp_gym.controllers.learned.network import Network
    from qrbp_gym.controllers.learned.policy import vehicle_of
    from qrbp_gym.envs.policies import make_policy
    from qrbp_gym.sitl.px4.policy_flight import Entrant

    if (policy and controller) or (weights and (controller or policy not in (None, "learned"))):
        raise InputError("one policy flies at a time: give --policy or --controller, and --weights only for learned")
    if own := controller or next((str(each) for each in (policy, weights) if is_onnx(each)), None):
        factory = load_factory(own)

        def blamed(env: Any) -> Any:
            with blamed_on(own):
                return factory(env)

        stated = vars(factory)["interface"] if is_onnx(own) else {}
        return Entrant(own, blamed, interface | stated), brought_vehicle([factory])
    if (name := policy or "learned") not in registry.POLICIES:
        raise unknown_name("policy", name, registry.POLICIES)
    options: dict[str, Any] = {"weights": Network.load(weights)} if weights else {}
    brought = vehicle_of(options["weights"]) if weights else None
    return Entrant(name, lambda env: make_policy(name, env, **options)), brought


def check_destinations(read: list[Any], log: Path | None, *others: Path | None) -> None:
    check_apart([Path(each) for each in read if each], [log, *others])
    if log is not None:
        check_suffix(log, "a flight log", (".csv", ".npz"))


@contextlib.contextmanager
def watching(aircraft: "Aircraft", path: Any, *, wanted: bool) -> Iterator["LiveView | None"]:
    if not wanted:
        yield None
        return
    from qrbp_gym.sitl.bridge.live import LiveView

    with contextlib.closing(LiveView(aircraft, path)) as view:
        yield view


@contextlib.contextmanager
def stop_requests(view: "LiveView | None") -> Iterator[Callable[[], bool]]:
    """Ctrl-C only asks, so that neither a frame nor a file is cut short."""
    asked: list[int] = []

    def ask(number: int, _: object) -> None:
        asked.append(number)
        if view is not None:
            view.dismiss()

    with contextlib.ExitStack() as stack:
        for name in ("SIGINT", "SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ():
            number = getattr(signal, name, None)
            if number is not None and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):  # nohup
                stack.callback(signal.signal, number, signal.signal(number, ask))
        yield lambda: bool(asked)
