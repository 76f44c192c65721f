"""The replay is a real run, and works in a browser."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, assert_same_tables, mostly_slow, quick
from scipy import stats

import mhbench
from mhbench.store.replay_data import replay_items


def walk(rng, target, starts, n_steps, scale):
    x = starts
    path = []
    for _ in range(n_steps):
        y = x + scale * rng.standard_normal(x.shape)
        accepted = -rng.exponential(size=len(x)) < target.log_density(y) - target.log_density(x)
        x = np.where(accepted[:, None], y, x)
        path.append(x)
    return np.stack(path, axis=1)


PROPOSALS = {
    "rw_normal": "rw_normal",
    "a whole sampler": mhbench.Sampler(walk),
    "global random numbers": mhbench.Proposal(lambda rng, x, scale: (x + np.random.normal(size=x.size), 0.0)),
    **{name: name for name in ("slice", "nuts", "mala", "tempering")},
}


def recorded(proposal, **config):
    config = {
        "targets": ["banana"],
        "burn_in": 0,
        "report": True,
        "save_draws": True,
        "verify": False,
    } | config
    results = quick(proposals={"p": proposal}, **config)
    return results, replay_items(results.portraits[results.summary.cell_id[0]])


@pytest.mark.parametrize("name", mostly_slow(PROPOSALS, ["rw_normal", "a whole sampler"]))
def test_the_recording_is_the_run_and_changes_no_draw(name):
    results, replay = recorded(PROPOSALS[name])
    steps = len(replay["ends"])
    assert steps > 3 and len(replay["points"]) >= steps - 1
    np.testing.assert_array_equal(replay["states"][1:], results.draws()[0, :steps])
    assert_same_tables(results, recorded(PROPOSALS[name], report=False)[0])


@pytest.mark.parametrize("name", ["rw_normal", "a whole sampler"])
def test_each_candidate_has_its_ratio_and_outcome(name):
    _, replay = recorded(PROPOSALS[name], targets=["normal"])
    before, after = replay["states"][:-1, 0], replay["states"][1:, 0]
    candidates = replay["points"][:, 0]
    log_ratios = stats.norm.logpdf(candidates) - stats.norm.logpdf(before)
    np.testing.assert_allclose(replay["log_ratio"], log_ratios, atol=1e-9)
    np.testing.assert_array_equal(np.where(replay["accepted"], candidates, before), after)
    if name == "rw_normal":
        np.testing.assert_allclose(replay["probability"], np.minimum(np.exp(log_ratios), 1))


def test_a_notebook_shows_it_and_an_older_folder_does_without():
    assert 'id="replay"' in recorded("rw_normal")[0]._repr_html_()
    assert 'id="replay"' not in mhbench.load(DATA / "format_1_with_error_curves")._repr_html_()


@pytest.mark.slow
def test_the_lecture_page_is_small(cli):
    assert cli("+sweep=lecture", "seeds=2", "exact=false").status == 0
    assert Path("results/lecture/report.html").stat().st_size < 2_000_000


def test_the_replay_in_a_browser(browser):
    from selenium.webdriver import Keys
    from selenium.webdriver.support.ui import Select, WebDriverWait

    targets = {"normal": "normal", "<b>wide</b>": mhbench.targets.normal(3), "poisson": "poisson"}
    quick(targets=targets, proposals=["rw_normal", "rw_integer"], scales=[0.5, 4], report=True, out="out")
    browser.set_window_size(400, 900)
    browser.get(Path("out/report.html").resolve().as_uri())
    replay = browser.find_element("id", "replay")

    def control(name):
        return replay.find_element("name", name)

    def text(part):
        return replay.find_element("class name", part).text

    replay.find_element("xpath", ".//button[.='Step']").send_keys(Keys.ENTER)
    assert re.fullmatch(
        r"The candidate is .* as likely, so it is .*accepted.*\. It was (accepted|rejected)\.",
        text("sentence"),
    )
    control("scale").send_keys(Keys.HOME)
    assert control("scaleWords").text == "0.5"
    control("scale").send_keys(Keys.ARROW_RIGHT)
    assert control("scaleWords").text == "4"
    for target in targets:
        Select(control("target")).select_by_visible_text(target)
        assert control("across").is_displayed() == (target == "<b>wide</b>")
        Select(control("speed")).select_by_value("200")
        control("play").click()
        WebDriverWait(browser, 30).until(lambda _: int(re.search(r"step (\d+)", text("rates"))[1]) > 30)
        control("step").click()
    assert browser.execute_script("return document.documentElement.scrollWidth <= window.innerWidth")
    assert not browser.get_log("browser")
