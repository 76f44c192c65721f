"""The corpus of right and wrong samplers on which every verdict on a known target is measured."""

from collections.abc import Callable
from typing import NamedTuple

import real_samplers as real
import stateful_samplers as stateful
import zoo

from mhbench import targets


class Case(NamedTuple):
    target: object
    sampler: object
    scale: float | None = None


Corpus = dict[str, Callable[[], tuple]]

RIGHT: Corpus = zoo.CORRECT | {
    "lifted walk": lambda: ("normal", stateful.lifted()),
    "systematic scan": lambda: (targets.normal(3), stateful.scanning()),
    "scale refreshed every 50 steps": lambda: ("normal", stateful.refreshed()),
    "persistent momentum": lambda: ("normal", stateful.persistent_momentum()),
    "ensemble": lambda: ("normal", stateful.ensemble()),
    "diminishing adaptation": lambda: ("normal", stateful.diminishing()),
    "multiple tries": lambda: ("normal", stateful.multiple_try()),
    "a library's walk on the Cauchy": lambda: ("cauchy", stateful.library_walk()),
    "pseudo-marginal": lambda: ("normal", real.pseudo_marginal()),
    "tempering with a hidden replica": lambda: ("normal", real.tempering()),
    "a start of its own": lambda: ("normal", real.own_start()),
    "adaptation in burn-in": lambda: ("normal", real.adaptive()),
    "`adaptive` on a funnel": lambda: (targets.funnel(10), "adaptive", 1),
    "`slice` on the banana": lambda: ("banana", "slice", 2),
    "`rw_normal` on the Cauchy": lambda: ("cauchy", "rw_normal", 4),
}
WRONG: Corpus = zoo.BROKEN | {
    "lifted walk with unequal strides": lambda: ("normal", stateful.lifted(1.3)),
    "scan with one wrong coordinate": lambda: (targets.normal(3), stateful.scanning(0.85)),
    "scale refreshed from the state": lambda: ("normal", stateful.refreshed(follows_state=True)),
    "momentum refreshed with too little noise": lambda: ("normal", stateful.persistent_momentum(0.4)),
    "stretch move with a wrong power": lambda: ("normal", stateful.ensemble(1.0)),
    "adaptation that never diminishes": lambda: ("normal", stateful.diminishing(0.0)),
    "wrong reference set": lambda: ("normal", stateful.multiple_try(keeps_present=False)),
    "t(1.2) for the Cauchy": lambda: ("cauchy", stateful.library_walk(1.2)),
    "pseudo-marginal that forgets its estimate": lambda: (
        "normal",
        real.pseudo_marginal(keeps_estimate=False),
    ),
    "hidden replica with a wrong swap": lambda: ("normal", real.tempering(swap_power=0.9)),
    "a start of its own, and 6% too much variance": lambda: ("normal", real.own_start(sd=1.03)),
    "unadjusted Langevin": lambda: ("normal", real.unadjusted_langevin()),
    "every coin flipped": lambda: (real.coins(), real.flips_every_coin()),
}
