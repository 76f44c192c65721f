"""The software and machine that made a result."""

import contextlib
import datetime
import os
import platform
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

from mhbench.store.schema import Manifest

_PACKAGES = (
    "mhbench",
    "numpy",
    "scipy",
    "numba",
    "pandas",
    "pyarrow",
    "joblib",
    "hydra",
    "emcee",
    "blackjax",
    "jax",
)


def _linux_cpu() -> str:
    """With the family and model numbers, because virtual machines give many CPUs one name.

    On ARM there is no name, and the numbers of the maker and of each kind of core take its place.
    """
    cores = [
        {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in block.splitlines())}
        for block in Path("/proc/cpuinfo").read_text().split("\n\n")
    ]
    if parts := sorted({core["CPU part"] for core in cores if "CPU part" in core}):
        return f"ARM (implementer {cores[0]['CPU implementer']}, part {' and '.join(parts)})"
    return f"{cores[0]['model name']} (family {cores[0]['cpu family']}, model {cores[0]['model']})"


def cpu_name() -> str:
    with contextlib.suppress(OSError, KeyError):
        return _linux_cpu()
    if sys.platform == "darwin":
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            command = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.run(
                command, capture_output=True, text=True, timeout=10, check=True
            ).stdout.strip()
    return platform.processor() or platform.machine()


def is_same_cpu(first: str, second: str) -> bool:
    """A single word, such as `aarch64`, names only an architecture, and so matches no other CPU."""
    return first == second and len(first.split()) > 1


def git_commit() -> str | None:
    """Of the working directory, with `-dirty` if tracked files have changed."""
    # `git describe --dirty` would rewrite the user's index.
    command = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch", "--untracked-files=no"]
    try:
        lines = subprocess.run(command, capture_output=True, timeout=10, check=True).stdout.splitlines()
    except (OSError, subprocess.SubprocessError):
        return None
    commit = lines[0].split()[-1].decode()
    is_dirty = any(not line.startswith(b"#") for line in lines)
    return None if commit == "(initial)" else commit + "-dirty" * is_dirty


def environment(users_packages: Mapping[str, str] | None = None) -> Manifest:
    versions = {
        name: getattr(sys.modules[name], "__version__", "") for name in _PACKAGES if name in sys.modules
    }
    return {
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "versions": {"python": platform.python_version(), **versions, **(users_packages or {})},
        "cpu": cpu_name(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "git_commit": git_commit(),
    }
