"""Gradients of any stretch of a program, in reverse mode.

On the way out, each field whose old value the way back will need is pushed onto a tape before it is overwritten. On the
way back those values are restored, and each stage passes the slopes by its targets on to its sources.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.kernels.autodiff.reverse import influences, pulled_back
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.kernels.language.stages import (
    Assign,
    Call,
    Pop,
    Product,
    Push,
    Repeat,
    Slot,
    Stage,
    Taped,
    When,
    all_stages,
    sources_of,
    targets_of,
)


class Tape:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._adjoints: dict[Slot, Expr] = {}
        self._varied: set[Slot] = set()
        self._useful: set[Slot] = set()
        # By a stage's id: what runs in its place on the way back.
        self._returns: dict[int, list[Stage]] = {}
        self._needed: set[Slot] = set()

    @contextlib.contextmanager
    def recording(self) -> Iterator[None]:
        """The stages inside run, and then run back. The vehicles' state is left as it was at the turn.

        They call no routine, and a loop whose count is only worked out among them states its `most`.
        """
        program = self._program
        body: list[Stage] = []
        with program.into(body):
            yield
        active = self._active(body)
        for stage in all_stages(body):
            if id(stage) not in self._returns and not isinstance(stage, Repeat | When):
                with program.into(self._returns.setdefault(id(stage), [])):
                    self._pull_back(stage, active)
        for stage in all_stages(body):
            self._needed.update(sources_of(stage) if isinstance(stage, Repeat | When) else ())
            self._needed.update(
                slot for each in all_stages(self._returns.get(id(stage), [])) for slot in sources_of(each)
            )
        program.used.update(self._needed)
        changed = sorted(
            {slot for stage in all_stages(body) for slot in self._saved(stage) if slot.space == "state"}, key=str
        )
        room = program.let(self._room(body, {slot for stage in all_stages(body) for slot in targets_of(stage)}))
        with program.nested(Taped(program.slots(room)[0], [])):
            for stage in self._outward(body):
                program.add(stage)
            at_the_turn = program.let(program.symbols(changed))
            program.assign(*((adjoint, 0) for adjoint in self._adjoints.values()))
            for stage in self._homeward(body):
                program.add(stage)
            program.assign((program.symbols(changed), at_the_turn))

    @contextlib.contextmanager
    def on_return(self) -> Iterator[None]:
        """The stages inside run only on the way back, and see each field as it was at this place."""
        marker = Push([])
        self._program.add(marker)
        with self._program.into(self._returns.setdefault(id(marker), [])):
            yield

    def seed(self, field: Expr, weights: Expr) -> None:
        """Inside `on_return`: the sum whose gradient is taken holds this field times these weights."""
        self._useful.update(self._program.slots(field))
        self._program.assign((self.adjoints(field), self.adjoints(field) + weights))

    def gradient(self, field: Expr) -> Expr:
        """Inside `on_return`: by this field, as it was here."""
        self._varied.update(self._program.slots(field))
        return self.adjoints(field)

    def adjoints(self, field: Expr) -> Expr:
        """The field that holds the gradient so far, without asking for it to be followed."""
        return ca.vertcat(*map(self._adjoint, self._program.slots(field)))

    def _adjoint(self, slot: Slot) -> Expr:
        if slot not in self._adjoints:
            self._adjoints[slot] = self._program.scratch(1)
        return self._adjoints[slot]

    def _active(self, body: list[Stage]) -> set[Slot]:
        """The fields that lie on a way from what is varied to what is seeded."""
        onward: dict[Slot, set[Slot]] = {}
        backward: dict[Slot, set[Slot]] = {}
        for stage in all_stages(body):
            if isinstance(stage, Assign | Product):
                every = [range(len(stage.sources))] * len(stage.targets)
                reach = influences(stage.function) if isinstance(stage, Assign) else every
                for target, places in zip(stage.targets, reach, strict=True):
                    for source in (stage.sources[place] for place in places):
                        onward.setdefault(source, set()).add(target)
                        backward.setdefault(target, set()).add(source)
        return _reached(self._varied, onward) & _reached(self._useful, backward)

    def _pull_back(self, stage: Stage, active: set[Slot]) -> None:
        program, targets = self._program, targets_of(stage)
        seeds = {place: self._adjoint(slot) for place, slot in enumerate(targets) if slot in active}
        adjoints: dict[Slot, Any] = {slot: 0 for slot in targets if slot in active or slot in self._adjoints}
        if seeds and isinstance(stage, Assign | Product):
            wanted = {place for place, slot in enumerate(stage.sources) if slot in active}
            if isinstance(stage, Assign):
                shares = pulled_back(stage.function, program.symbols(stage.sources), seeds, wanted)
            else:
                name, given = stage.table.name, ca.vertcat(*(seeds.get(place, 0) for place in range(len(targets))))
                product = program.product(name, program.tables[name], given, transposed=not stage.transposed)
                shares = {place: product[place] for place in wanted}
            for place, share in shares.items():
                slot = stage.sources[place]
                adjoints[slot] = adjoints.get(slot, self._adjoint(slot)) + share
        program.assign(*((self._adjoint(slot), value) for slot, value in adjoints.items()))

    def _saved(self, stage: Stage) -> list[Slot]:
        return [slot for slot in targets_of(stage) if slot in self._needed]

    def _room(self, body: list[Stage], unknown: set[Slot]) -> Expr:
        """The most numbers that it pushes."""
        total: Expr = 0
        for stage in body:
            if isinstance(stage, Call) or (isinstance(stage, Repeat) and stage.most is None and stage.times in unknown):
                raise NotImplementedError("a tape cannot tell how much room a routine or an unbounded loop takes")
            if isinstance(stage, Repeat):
                total += (stage.most or self._program.symbols([stage.times])) * self._room(stage.body, unknown)
            total += self._room(stage.body, unknown) if isinstance(stage, When) else len(self._saved(stage))
        return total

    def _outward(self, body: list[Stage]) -> Iterator[Stage]:
        for stage in body:
            if isinstance(stage, Repeat | When):
                yield replace(stage, body=list(self._outward(stage.body)))
            elif not isinstance(stage, Push):
                yield from [Push(saved)] if (saved := self._saved(stage)) else []
                yield stage

    def _homeward(self, body: list[Stage]) -> Iterator[Stage]:
        for stage in reversed(body):
            if isinstance(stage, Repeat | When):
                if inner := list(self._homeward(stage.body)):
                    yield replace(stage, body=inner)
            else:
                yield from [Pop(saved)] if (saved := self._saved(stage)) else []
                yield from self._returns[id(stage)]


def _reached(first: set[Slot], links: dict[Slot, set[Slot]]) -> set[Slot]:
    found, newest = set(first), set(first)
    while newest:
        newest = {each for slot in newest for each in links.get(slot, ())} - found
        found |= newest
    return found
