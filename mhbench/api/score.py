"""Scores another program's draws, with a page."""

import functools
from typing import Any

from mhbench.checks import score as scoring
from mhbench.config.settings import output_folder
from mhbench.report.scores import write_score_page
from mhbench.store import folder as folders


@functools.wraps(scoring.score)
def score(*files: Any, **options: Any) -> scoring.Scores:
    scores = scoring.score(*files, **options)
    if folder := output_folder(options.get("out")):
        with folders.claim(folder, "score"):
            write_score_page(scores, folder)
    return scores
