"""JAX computes in single precision unless told otherwise, and that setting belongs to the user."""

from contextlib import AbstractContextManager


def double_precision() -> AbstractContextManager[None]:
    """Until the block ends, and for this thread alone."""
    import jax

    if hasattr(jax, "enable_x64"):
        return jax.enable_x64(True)
    from jax.experimental import enable_x64  # its place before JAX 0.8

    return enable_x64(True)
