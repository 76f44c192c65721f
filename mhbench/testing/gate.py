"""What the fixture `mhbench_gate` does when a test calls it."""

import os
import shlex
import sys
import time
from pathlib import Path
from typing import NoReturn

import pytest

from mhbench.api.gate import Comparison, compare
from mhbench.basics.errors import InputError
from mhbench.checks.compare import DEFAULT_LEVEL, Setting
from mhbench.store.environment import is_same_cpu
from mhbench.store.results import Results, load
from mhbench.testing.baseline import baseline_folder, objections, write_baseline
from mhbench.testing.summary import Row


def _is_timed_fairly(results: Results) -> bool:
    """Not beside other tests, nor under a debugger or a measure of coverage, nor by an earlier sweep."""
    coverage = sys.modules.get("coverage")
    is_traced = sys.gettrace() is not None or (
        coverage is not None and coverage.Coverage.current() is not None
    )
    return not ("PYTEST_XDIST_WORKER" in os.environ or is_traced or results.manifest.get("runs_reused"))


class Gate:
    """Of one test. Each call has a baseline of its own."""

    def __init__(self, request: pytest.FixtureRequest, property_name: str) -> None:
        self._test: pytest.Item = request.node
        self._config = request.config
        self._property_name = property_name
        self._calls = 0

    def _record(self, verdict: str, finding: str) -> None:
        name = self._test.nodeid + (f" (gate {self._calls})" if self._calls > 1 else "")
        self._test.user_properties.append(
            (self._property_name, Row(name, verdict, finding, time.time()).encoded())
        )

    def _fail(self, verdict: str, sentences: list[str], advice: list[str]) -> NoReturn:
        more = f" There are {len(sentences) - 1} more findings." if len(sentences) > 2 else ""
        self._record(verdict, sentences[0] + more if more else " ".join(sentences))
        pytest.fail("\n".join([*sentences, *advice]), pytrace=False)

    def _shown(self, folder: Path) -> str:
        base = self._config.invocation_params.dir
        return str(folder.relative_to(base) if folder.is_relative_to(base) else folder)

    @property
    def _update_command(self) -> str:
        within_file = self._test.nodeid.partition("::")[2]
        return f"pytest --mhbench-update {shlex.quote(f'{self._shown(self._test.path)}::{within_file}')}"

    def _update(self, results: Results, folder: Path) -> None:
        if reasons := objections(results):
            self._fail("refused", reasons, ["So no baseline was written."])
        write_baseline(results, folder, _is_timed_fairly(results))
        self._record("baseline written", self._shown(folder))

    def _baseline(self, folder: Path) -> Results:
        advice = [f"Write it with: {self._update_command}", "Then commit it."]
        if not folder.exists():
            self._fail("no baseline", [f"There is no baseline in {self._shown(folder)}."], advice)
        try:
            return load(folder)
        except InputError as error:
            cause = str(error)
        self._fail("no baseline", [f"The baseline cannot be read: {cause}"], advice)

    def __call__(
        self,
        results: Results,
        *,
        level: Setting = DEFAULT_LEVEL,
        min_change: Setting | None = None,
        timing: bool | None = None,
        strict: bool = False,
    ) -> Comparison | None:
        """The options are those of `mhbench.compare`. By default, time is compared only where valid."""
        if not isinstance(results, Results):
            raise InputError(
                f"mhbench_gate takes the results of mhbench.run, not a {type(results).__name__}."
            )
        self._calls += 1
        folder = baseline_folder(self._test, self._calls)
        if self._config.getoption("mhbench_update"):
            self._update(results, folder)
            return None
        base = self._baseline(folder)
        if timing is None:
            same_cpu = is_same_cpu(base.manifest["cpu"], results.manifest["cpu"])
            timing = bool(same_cpu and base.manifest.get("is_timed") and _is_timed_fairly(results))
        comparison = compare(base, results, level=level, min_change=min_change, timing=timing, strict=strict)
        if not comparison.passed:
            accept = f"If the change is intended, accept it with: {self._update_command}"
            self._fail("FAILED", comparison.problems, [*comparison.notes, comparison.headline, accept])
        finding = " ".join(comparison.details["improved"][:1]) or "No regression was detected."
        if comparison.identical and not comparison.better:
            finding = "The draws are identical."
        finding += "" if timing else " Time was not compared."
        if comparison.weaknesses:
            self._record("passed, but weak", f"{finding} {comparison.weaknesses[0]}")
        else:
            self._record("passed, and better" if comparison.better else "passed", finding)
        return comparison
