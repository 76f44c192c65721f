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


def cpu_name() -> str:
    """With the family and model numbers, because virtual machines give many CPUs one name."""
    with contextlib.suppress(OSError, KeyError):
        lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        fields = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}
        return f"{fields['model name']} (family {fields['cpu family']}, model {fields['model']})"
    return platform.processor() or platform.machine()


def git_commit() -> str | None:
    """Of the working directory, with `-dirty` if tracked files have changed."""
    command = ["git", "--no-optional-locks", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=10, check=True).stdout.strip()
    except (OSError, subprocess.SubprocessError):
        return None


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
