"""A built-in policy as an ONNX model, with the plans that it flies."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import qrbp_gym
from qrbp_gym.controllers.action_modes import in_action_mode
from qrbp_gym.errors import InputError
from qrbp_gym.export.backends.pruning import Pruned
from qrbp_gym.export.laws import law_of
from qrbp_gym.export.onnx.metadata import OPSET, describe, needed, outline
from qrbp_gym.kernels.language.stages import Listing
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.planning.spliced import Spliced

# The oldest that holds our opset, so that older runtimes load the file.
_IR_VERSION = 8
# Among so few plans, searching each step is better than asking the caller to carry the last answer.
_FEW_PLANS = 16


def built_in_model(
    policy: str, contexts: Sequence[PolicyContext], options: Mapping[str, Any]
) -> tuple[Any, dict[str, str]]:
    """The model and its metadata. With several plans, it tells from the observation which one it is flying."""
    helper = needed("onnx").helper
    from qrbp_gym.export.backends.onnx_writer import write_graph

    context, listing = _together(policy, contexts, options)
    pruned = Pruned(listing, branches=False)
    fields = pruned.states()
    if len(context.plans) <= _FEW_PLANS:
        fields.pop("recognised", None)
    memory = [slot for slots in fields.values() for slot in slots]
    model = helper.make_model(
        write_graph(pruned, {"observation": "observation", "result": "action"}, memory),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=_IR_VERSION,
        producer_name="qrbp-gym",
        producer_version=qrbp_gym.__version__,
    )
    metadata = describe(context, "full") | {
        "policy": policy,
        "plans": json.dumps([[plan.mission.name, outline(plan)] for plan in context.plans]),
    }
    if memory:
        metadata["memory"] = "zeros at an episode's start, and then the last step's next_memory"
        metadata["memory_parts"] = json.dumps([{"name": name, "size": len(slots)} for name, slots in fields.items()])
    return model, metadata


def _together(
    policy: str, contexts: Sequence[PolicyContext], options: Mapping[str, Any]
) -> tuple[PolicyContext, Listing]:
    def listing_for(context: PolicyContext) -> Listing:
        return in_action_mode(context, law_of(policy, context, options)).program().listing()

    first = contexts[0]
    if len(contexts) == 1:
        return first, listing_for(first)
    if policy != "learned" and len({each.plan.mission.gains for each in contexts}) > 1:
        raise InputError(f"these missions give {policy} different gains: export one --scenario at a time")
    if len({each.plant.vehicle for each in contexts}) > 1:
        raise InputError("these scenarios fly different vehicles: name one with --vehicle")
    plans = [plan for each in contexts for plan in each.plans]
    whole = replace(first, plan=Spliced.of("several", plans, first.plant.dt))
    listing, place = listing_for(whole), 0
    # Alone, a plan's tables hold their last row where spliced ones run on. Each is to fly as it does alone.
    for context in contexts:
        start, place = whole.firsts[place], place + len(context.plans)
        end = whole.firsts[place] if place < len(plans) else None
        for name, table in listing_for(context).tables.items() if len(context.plans) == 1 else ():
            if len(table) == len(context.plan.time) and len(listing.tables[name]) == len(whole.plan.time):
                spliced = listing.tables[name] = listing.tables[name].copy()
                spliced[start:end], spliced[start : start + len(table)] = table[-1], table
    return whole, listing
