"""`verify`, for targets and proposals given in any form."""

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.config.coordinates import read_precondition, read_unconstrained
from mhbench.config.entries import resolve_pair
from mhbench.methods.protocol import Method
from mhbench.model.levels import VERIFY
from mhbench.model.shape import Tuned
from mhbench.model.verdict import Verdict
from mhbench.native.cache import require_jit
from mhbench.targets.base import Target
from mhbench.verification.verify import verify_kernel, why_unverifiable


def verify(
    target: Target | str,
    proposal: Method | str,
    scale: float | None = None,
    seed: int = 0,
    level: float = VERIFY.default,
    *,
    unconstrained: bool | None = None,
    precondition: str | Tuned = "none",
) -> Verdict:
    """Test that a proposal or a whole sampler leaves a target invariant, and can reach all of it.

    A sampler that may have hidden state, such as an ensemble, fails only if its departure from the target
    does not die away. A kernel that adapts is judged as it is after burn-in.

    Args:
        target: A target with exact draws, or the name of a built-in one.
        proposal: A proposal or a `Sampler`, or the name of a built-in one.
        scale: Its scale. By default, one with a fair acceptance rate is found.
        seed: Another seed repeats the test independently.
        level: The probability that a right kernel is called not invariant.
        unconstrained: Whether the proposal moves on the unconstrained scale, as in a sweep.
        precondition: Its warm-up, as in a sweep. The kernel is tested with the shape that this learns.

    Returns:
        A verdict, with `passed`, `verdict`, `message`, `p_value` and `proved`.

    Example:
        >>> mhbench.verify("gamma", "rw_log").verdict
        'pass'
    """
    require_jit()
    seed = validate.whole("seed", seed, 0)
    level = validate.between("level", level, 0, 0.05)
    built, method, checked = resolve_pair(
        target,
        proposal,
        1e-300 if scale is None else scale,
        read_unconstrained(unconstrained),
        read_precondition(precondition),
    )
    if reason := why_unverifiable(built):
        raise InputError(reason)
    return verify_kernel(built, method, None if scale is None and method.scaled else checked, seed, level)
