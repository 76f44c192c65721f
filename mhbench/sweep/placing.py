"""Gives each proposal of a sweep the coordinates that the config asks for, on one target."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from mhbench.config.coordinates import KEYS, Choice, Setting, choices
from mhbench.config.entries import Entry
from mhbench.config.settings import AUTO, Settings
from mhbench.methods.protocol import Method
from mhbench.model.shape import Tuned
from mhbench.proposals.base import MHProposal
from mhbench.proposals.reparameterised import reparameterised, why_unplaceable
from mhbench.targets.base import Target

TINY = 1e-12  # stands for a scale that is still to be tuned, since a proposal objects only to large ones


class Placed(NamedTuple):
    proposal: Entry[Method]
    axes: dict[str, object]
    scale: float | str
    objection: str | None


class Placer:
    def __init__(self, settings: Settings, given: Mapping[str, object], names: list[str]) -> None:
        """`given` are the values of the keys, and `names` those of the targets and proposals."""
        self._settings = settings
        self._by_key = {key: Setting(key, given[key], names) for key in KEYS}
        self.axes = [
            key
            for key in KEYS
            if self._by_key[key].is_axis or (key in settings.axes and given[key] is settings.axes[key])
        ]
        self._entries: dict[tuple[Entry, Choice, bool, bool], Entry[Method]] = {}

    def _choices(self, target: Entry[Target], proposal: Entry[Method]) -> list[Choice]:
        def objects(choice: Choice) -> bool:
            method = reparameterised(proposal.built, target.built, *choice)
            return bool(
                why_unplaceable(proposal.built, target.built, *choice)
                or (method is not proposal.built and method.objection(target.built, TINY))
            )

        found = list(choices(self._by_key, proposal.name, target.name))
        if any(map(objects, found)):
            return list(choices(self._by_key, proposal.name, target.name, takes_defaults=False))
        return found

    def _entry(self, target: Target, proposal: Entry[Method], choice: Choice, resumes: bool) -> Entry[Method]:
        """Equal ones are the same object, so that they share their fingerprint and their compilation."""
        if choice == Choice():
            return proposal
        method = proposal.built
        if resumes and isinstance(method, MHProposal):
            method = method.without_learning()
        method = reparameterised(method, target, *choice)
        entry = dataclasses.replace(
            proposal,
            built=method,
            settings=proposal.settings | {"coordinates": choice.identity},
            coordinates=choice.identity,
        )
        return self._entries.setdefault((proposal, choice, resumes, target.is_bounded), entry)

    def _scales(self, target: Entry[Target], proposal: Entry[Method], tuned: float) -> list[float | str]:
        settings = self._settings
        if not proposal.built.scaled:
            return [math.nan]
        if tuned > 0 and not settings.has_scales:
            return [tuned]
        scales = settings.scales_of(proposal.name, target.name)
        unit = math.sqrt(target.built.dim) if settings.scale_by_dimension else 1
        return [scale if isinstance(scale, str) else scale / unit for scale in scales]

    def count(self, target: Entry[Target], proposal: Entry[Method]) -> int:
        """The most configurations that a pair can have."""
        scales = len(self._scales(target, proposal, math.nan))
        return scales * len(list(choices(self._by_key, proposal.name, target.name)))

    def place(self, target: Entry[Target], proposal: Entry[Method]) -> Iterator[Placed]:
        """Under each choice of coordinates, and at each scale."""
        for choice in self._choices(target, proposal):
            axes = {key: choice.shown(key) for key in self.axes}
            if reason := why_unplaceable(proposal.built, target.built, *choice):
                yield Placed(proposal, axes, math.nan, reason)
                continue
            given = choice.precondition if isinstance(choice.precondition, Tuned) else Tuned(math.nan)
            for scale in self._scales(target, proposal, given.scale):
                # At the scale that it learnt, a kernel that adapts carries on where it ended.
                entry = self._entry(
                    target.built, proposal, choice, scale == given.scale and given.mean is not None
                )
                yield Placed(
                    entry,
                    axes,
                    scale,
                    entry.built.objection(target.built, TINY if scale == AUTO else float(scale)),
                )
