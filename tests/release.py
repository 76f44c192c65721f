"""What a release promises: run ids, draws, signatures and columns.

To write a release's pins, put its package on the path and run `python release.py data/release_N.json`.
"""

import inspect
import json
import sys

import mhbench

# A case gives these instead of its defaults, so that settings are pinned away from their defaults too.
VARIANTS = {
    "barker": {"proposals": {"bactrian": {"rule": "barker", "m": 0.9}, "adaptive": {"rule": "barker"}}},
    "thinned": {"targets": {"student_t": {"df": 7}}, "thin": 3, "start": 25, "seed": 4},
    "random start": {"start": {"distribution": "norm"}},
    "stationary": {"targets": {"normal": {"dim": 12}}, "start": "stationary", "scales": [0.4]},
    "uncompiled family": {"proposals": {"independence": {"distribution": "logistic"}}},
    "ensemble": {"proposals": {"emcee": {"move": "stretch"}}},
}
HOME_TARGETS = {
    "bit_flip": ["good_sequences"],
    "exchange": ["unknown_normaliser"],
    "fit_independence": ["cars"],
    "gibbs": ["normal_mean_variance", "correlated_normal"],
    "matrix": ["finite", "unknown_normaliser"],
    "rw_integer": ["poisson", "finite"],
    "adaptive": ["student_t", "banana"],
    "componentwise": ["student_t", "banana"],
    "delayed_rejection": ["student_t", "banana"],
    "rw_covariance": ["cars"],
    **{name: ["gamma"] for name in ("rw_log", "chi_square", "gamma_step")},
}


def cases():
    try:
        from mhbench.basics import catalogue
    except ImportError:
        from mhbench import catalogue  # its place in the first two releases

    found = {
        name: {"proposals": [name], "targets": HOME_TARGETS.get(name, ["student_t"])}
        for name in catalogue.options("proposals")
        if name != "stan"  # its draws are Stan's
    }
    found["every target"] = {
        "proposals": ["rw_normal", "exact"],
        "targets": list(catalogue.options("targets")),
    }
    return found | VARIANTS


def outcome(case):
    sizes = {"seeds": 1, "chains": 2, "n_steps": 160, "burn_in": 100, "scales": [0.7], "exact": False}
    results = mhbench.run(**sizes | case, n_jobs=1, save_draws=True)
    return {
        run.run_id: [
            *results.draws(run.run_id)[-1, [0, -1]][:, [0, -1]].ravel().tolist(),
            *results.runs.loc[[run.Index], ["acceptance", "n_evaluations"]].fillna(-1).iloc[0].tolist(),
        ]
        for run in results.runs.itertuples()
    }


def parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def signatures():
    found = {}
    for module in (mhbench, mhbench.targets, mhbench.proposals, mhbench.samplers):
        for name in set(module.__all__) - {"InputError", "WeakGateWarning"}:
            found[f"{module.__name__}.{name}"] = parameters(getattr(module, name))
    for cls in (mhbench.Target, mhbench.Results, mhbench.MarkovChain):
        for name, method in inspect.getmembers(cls, inspect.isroutine):
            if not name.startswith("_") and callable(method):
                found[f"mhbench.{cls.__name__}.{name}"] = parameters(method)
    return dict(sorted(found.items()))


def columns():
    results = mhbench.run(
        seeds=4, n_steps=200, scales=[2], n_jobs=1, save_draws=True, out="pinned", report=False
    )
    scores = mhbench.score(f"pinned/draws/{results.runs.run_id[0]}.parquet", target="student_t")
    tables = {name: getattr(results, name) for name in results.tables} | {
        "compare": mhbench.compare(results, results).table,
        "reproduce": mhbench.reproduce("investment", seeds=5).table,
        "diagnose": mhbench.diagnose(results.draws()),
        "score": scores.estimates,
    }
    return {name: list(table.columns) for name, table in tables.items()}


if __name__ == "__main__":
    pins = {
        "runs": {name: {"config": case, "outcome": outcome(case)} for name, case in cases().items()},
        "signatures": signatures(),
        "columns": columns(),
    }
    with open(sys.argv[1], "w") as file:
        json.dump(pins, file)
