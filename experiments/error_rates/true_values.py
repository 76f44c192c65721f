"""How often does `reproduce` fail a true value that is right, or pass one whose last digit is off by one?

The figures are exact answers, which `exact=false` hides, so that further runs must decide them.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import yaml
from rates import markdown, rate

import mhbench

CASES = [
    ("normal", "rw_normal", 2.5),
    ("gamma", "rw_normal", 6),
    ("laplace", "bactrian", 3),
    ("beta", "rw_uniform", 0.3),
]


def claims_for(target: str, proposal: str, scale: float) -> list[dict]:
    exact = mhbench.exact_answers(target, proposal, scale)
    figures = [
        ({"metric": "acceptance"}, exact.acceptance, 2),
        ({"metric": "iact_mean", "transform": "reciprocal"}, 1 / exact.iact_mean, 2),
        ({"metric": "iact_median"}, exact.iact_median, 0),
    ]
    return [
        quantity
        | {"what": "wrong" if off else "right", "true_value": f"{value + off / 10**digits:.{digits}f}"}
        for quantity, value, digits in figures
        for off in (-1, 0, 1)
    ]


def main(trials: int) -> None:
    verdicts: dict[str, Counter[str]] = {"right": Counter(), "wrong": Counter()}
    for target, proposal, scale in CASES:
        sweep = {
            "targets": [target],
            "proposals": [proposal],
            "scales": [scale],
            "exact": False,
            "start": 1 / 2,
        }
        sweep |= {"chains": 1, "n_steps": 2000, "burn_in": 0, "claims": claims_for(target, proposal, scale)}
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "paper.yaml")
            file.write_text(yaml.safe_dump(sweep))
            for seed in range(trials):
                for row in mhbench.reproduce(file, seed=seed, time_limit=20, n_jobs=1).table.itertuples():
                    verdicts[row.what][row.verdict] += 1
    kinds = ["pass", "FAIL", "undecided"]
    rows = [[name, *(rate(found[kind], found.total()) for kind in kinds)] for name, found in verdicts.items()]
    print(markdown(["The figure is", *kinds], rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    main(parser.parse_args().trials)
