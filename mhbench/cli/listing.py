"""`list` and `--help`, which import nothing heavy."""

from collections.abc import Sequence
from pathlib import Path

from mhbench.config import catalogue

USAGE = """\
mhbench: Metropolis-Hastings samplers, measured against exact answers.

Start here:
  python -m mhbench +sweep=rw_t_scales     the headline sweep
  python -m mhbench list                   sweeps, targets and proposals

Commands:
  [+sweep=NAME] [key=value ...]            run a sweep
  list                                     what can be run, a line each
  report DIR [format=png|pdf|svg]          rebuild a report from stored results
  reproduce [NAME ...] [key=value ...]     published figures against ours; seed=, seeds=, level=, out=
  compare BASE NEW [--no-timing]           the regression gate; level=, level.ess=, min_change.ess=, out=
  verify [key=value ...]                   does each kernel leave its target invariant?
                                           targets=, proposals=, scales=, seed=, +sweep=
  score FILE ... [key=value ...]           diagnose another program's draws
                                           target=, reference=, burn_in=, layout=, out=

Keys of a sweep:
  'targets=[student_t,laplace]'  targets.student_t.df=7  'proposals=[rw_normal,bactrian]'
  'scales=[0.5,2]'  seeds=20  seed=1  chains=4  n_steps=1e5  burn_in=1000  thin=1
  start=25 (or dispersed, stationary)  'axes.thin=[1,5]'  n_jobs=2  backend=dask
  out=DIR  report=false  save_draws=true  fresh=true  exact=false

Options:
  -m, --multirun       a job for each value of key=a,b, each in its own folder under out
  --config-dir DIR     also look for sweeps, targets and proposals in DIR
  --cfg job            print the composed config and stop
  --version

Exit status: 0 fine; 1 a check or a run failed; 2 bad input.
"""


def print_list(config_dirs: Sequence[Path]) -> None:
    headings = {
        "sweep": "Sweeps (python -m mhbench +sweep=NAME)",
        "targets": "Targets ('targets=[NAME,...]')",
        "proposals": "Proposals ('proposals=[NAME,...]')",
    }
    for group, heading in headings.items():
        print(heading)
        for name, file in catalogue.options(group, config_dirs).items():
            print(f"  {name:<23} {catalogue.description(file)}".rstrip())
        print()
    print("Try:  python -m mhbench +sweep=rw_t_scales")
    print("      python -m mhbench 'targets=[gamma]' 'proposals=[rw_normal,rw_log]' 'scales=[0.5,1,2,4]'")
