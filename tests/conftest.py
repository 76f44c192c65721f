import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

# Set before mhbench loads, and inherited by every process that a test starts.
os.environ.setdefault("MHBENCH_CACHE_DIR", str(Path(__file__).parents[1] / ".mhbench_cache"))

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=HealthCheck,
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """The real command line, in this process."""
    from mhbench.cli.main import main

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err, text=" ".join(out.split()))

    return run


@pytest.fixture(autouse=True)
def patient_checks(monkeypatch):
    """A busy machine must not cut a check short."""
    monkeypatch.setattr("mhbench.verification.time_limit.LEAST_SECONDS", 240.0)


@pytest.fixture
def browser(tmp_path):
    from helpers import needs
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = needs("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    for flag in [*flags.split(), "disable-component-update", f"user-data-dir={tmp_path / 'profile'}"]:
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(needs("chromedriver"))) as driver:
        yield driver


@pytest.fixture(scope="session")
def unbroken():
    """What the long sweep gives if nothing strikes it."""
    from helpers import quick
    from running import LONG

    return quick(**LONG)
