"""A log says what a sweep is doing."""

from helpers import quick

from mhbench.workers import progress


def test_the_exact_answers_are_not_called_sampling(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    monkeypatch.setattr(progress, "_last_line", 0)
    quick(targets=["normal"], scales=[1, 2], exact=True, fresh=True)
    phases = [line.split(":")[0] for line in capsys.readouterr().err.splitlines() if "to go" in line]
    assert phases.index("Sampling") < phases.index("Computing exact answers")
