"""Numba compilation, cached on disk under a digest of everything that the code reaches.

Numba's own cache key misses edits in other files, and a stale kernel would make the regression gate lie.
Each function has one signature, so workers that fill an empty cache together write identical files.
"""

import contextlib
import functools
import shutil
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding as llvm
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.extending import register_jitable

from mhbench.basics.errors import InputError
from mhbench.basics.paths import cache_folder
from mhbench.user_code.fingerprint import Fingerprint, digest

# A plain function that compiled code may call too.
jitable = register_jitable(error_model="numpy", forceinline=True, no_cfunc_wrapper=True)
# The same, for a function whose sums may be taken in any order, and so be vectorised.
summing = register_jitable(error_model="numpy", forceinline=True, no_cfunc_wrapper=True, fastmath={"reassoc"})


def with_globals(function: Any, **replacements: object) -> types.FunctionType:
    """A copy of a function that sees other values for some global names."""
    copy = types.FunctionType(
        function.__code__,
        function.__globals__ | replacements,
        None,
        function.__defaults__,
        function.__closure__,
    )
    copy.__module__ = function.__module__
    return copy


def require_jit() -> None:
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but mhbench's own loop must be compiled. Unset it. "
            "To step through your own function in a debugger, give it compile=False."
        )


@functools.cache
def machine_digest() -> str:
    """Of all that decides the machine code beside its source.

    The nodes of a cluster often share one cache.
    """
    harmless = ("CACHE", "THREAD", "COLOR", "CUDA")
    settings = {
        name: repr(value)
        for name, value in sorted(vars(numba.config).items())
        if name.isupper() and not any(word in name for word in harmless)
    }
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return digest(
        repr(
            [
                llvm.get_host_cpu_name(),
                features,
                settings,
                sys.version,
                numba.__version__,
                llvmlite.__version__,
            ]
        )
    )


def _anchored(function: types.FunctionType, folder: Path) -> types.FunctionType:
    """A copy that seems to come from an empty file in its cache folder.

    Numba drops an entry when the function's file is touched or its line moves, and our key covers all that.
    """
    anchor = folder / "anchor.py"
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.suppress(FileExistsError):
        anchor.open("x").close()
    copy = with_globals(function)
    copy.__code__ = function.__code__.replace(co_filename=str(anchor), co_firstlineno=1)
    copy.__qualname__ = function.__qualname__
    return copy


def compile_cached(function: Any, decorator: "functools.partial[Any]", fields: str = "") -> Any:
    """Apply an eager Numba decorator, through the disk cache if there is one."""
    require_jit()
    options = repr(decorator.args), decorator.keywords, fields
    key = Fingerprint(function, options, machine_digest(), follow_mhbench=True).hex
    function = with_globals(function)
    # Machine code from different cache files shares one symbol table.
    function.__qualname__ = f"{function.__name__}_{key}"
    root = cache_folder()
    if root is not None:
        folder = root / "compiled" / key
        with global_compiler_lock:
            previous = numba.config.CACHE_DIR
            numba.config.CACHE_DIR = str(folder)
            try:
                return decorator(cache=True)(_anchored(function, folder))
            except Exception:
                # A damaged entry or a full disk. A fault in the code itself is raised again below.
                shutil.rmtree(folder, ignore_errors=True)
            finally:
                numba.config.CACHE_DIR = previous
    return decorator(cache=False)(function)


class Compiled:
    """A function that is compiled, or loaded from the cache, when first needed.

    Its caller allocates all its arrays: without Numba's memory management, it compiles much sooner.
    """

    def __init__(self, function: Callable[..., Any], signature: str, options: dict[str, object]) -> None:
        self._function = function
        self._decorator = functools.partial(
            numba.njit,
            signature,
            error_model="numpy",
            nogil=True,
            no_cfunc_wrapper=True,
            _nrt=False,
            **options,
        )

    @functools.cached_property
    def native(self) -> Dispatcher:
        return compile_cached(self._function, self._decorator)

    def __call__(self, *arguments: object) -> Any:
        return self.native(*arguments)


def compiled(signature: str, **options: object) -> Callable[[Callable[..., Any]], Compiled]:
    return lambda function: Compiled(function, signature, options)
