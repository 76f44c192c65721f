"""The replay is a real run, and works in a browser."""

import math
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


class Shown:
    """The replay of a page in a browser."""

    def __init__(self, browser, folder="out"):
        browser.get(Path(folder, "report.html").resolve().as_uri())
        self.root = browser.find_element("id", "replay")
        self._browser = browser

    def control(self, name):
        return self.root.find_element("name", name)

    def choose(self, name, text):
        from selenium.webdriver.support.ui import Select

        Select(self.control(name)).select_by_visible_text(text)

    def text(self, part):
        return self.root.find_element("class name", part).text

    def captions(self):
        return [
            each.text for each in self.root.find_elements("tag name", "figcaption") if each.is_displayed()
        ]

    def steps(self, count):
        """The sentence and the numbers of each of the next steps."""
        script = """
            const [root, count] = arguments;
            return Array.from({length: count}, () => {
              root.querySelector("[name=step]").click();
              const pairs = [...root.querySelectorAll(".numbers div")]
                .map((pair) => [...pair.children].map((each) => each.textContent));
              return [root.querySelector(".sentence").textContent, Object.fromEntries(pairs)];
            });"""
        return self._browser.execute_script(script, self.root, count)


def number(text):
    return float(text.replace(",", ""))


@pytest.mark.slow
def test_the_uniform_draw_is_the_one_that_decided():
    _, replay = recorded("mala", targets=["normal"], scales=[1.5])
    np.testing.assert_array_equal(replay["uniform"] < replay["probability"], replay["accepted"])
    assert stats.kstest(replay["uniform"], "uniform").pvalue > 1e-4


def test_a_large_sweep_records_every_target_and_proposal():
    results = quick(
        targets=["normal", "laplace", "gamma"],
        proposals=["rw_normal", "rw_uniform"],
        scales=list(range(1, 18)),
        report=True,
        seeds=1,
    )
    replayed = [cell for cell in results.cells if replay_items(results.portraits.get(cell.cell_id, {}))]
    assert len(replayed) == 32 and len({(cell.target, cell.proposal) for cell in replayed}) == 6


@pytest.mark.slow
def test_a_student_can_check_each_step_of_an_independence_sampler_by_hand(browser):
    target, proposal = stats.beta(2, 5), stats.beta(2, 2)
    quick(
        targets={"beta": target}, proposals={"wide": proposal}, scales=None, thin=10, report=True, out="out"
    )
    replay = Shown(browser)
    steps = replay.steps(60)
    for sentence, numbers in steps:
        x, y, u = (number(numbers[name]) for name in ("state x", "candidate y", "uniform draw u"))
        hastings = proposal.pdf(x) / proposal.pdf(y)
        ratio = target.pdf(y) / target.pdf(x)
        assert number(numbers["p(y)"]) / number(numbers["p(x)"]) == pytest.approx(ratio, rel=0.01)
        assert number(numbers["Hastings ratio"]) == pytest.approx(hastings, rel=0.01)
        assert number(numbers["acceptance probability"]) == pytest.approx(min(ratio * hastings, 1), rel=0.01)
        assert "With the Hastings ratio" in sentence
        assert sentence.endswith("accepted." if u < ratio * hastings else "rejected.")
    assert "proposal's density" in replay.captions()[0] and "one draw in 10 is kept" in replay.text("rates")
    replay.control("back").click()
    assert replay.text("sentence") == steps[-2][0]
    replay.control("jump").send_keys("\ue009a\ue000", "7\n")
    assert replay.text("sentence") == steps[6][0]
    assert not browser.get_log("browser")


@pytest.mark.slow
def test_each_parameter_has_its_panels_and_the_controls_survive_the_back_button(browser):
    targets = {"banana": "banana", "three": mhbench.targets.normal(3)}
    quick(targets=targets, proposals=["rw_normal", "hmc"], scales=[1, 5], burn_in=0, report=True, out="out")
    browser.set_window_size(1280, 720)
    replay = Shown(browser)
    replay.choose("proposal", "hmc")
    sentences = [sentence for sentence, _ in replay.steps(40)]
    assert any("diverged" in each for each in sentences) and not any("is zero" in each for each in sentences)
    assert len(replay.captions()) == 6 and replay.root.size["height"] < 600

    replay.choose("target", "three")
    replay.choose("proposal", "rw_normal")
    replay.choose("up", "x[2]")
    for _, numbers in replay.steps(10):
        x, y = (np.array(numbers[name].strip("()").split(", "), float) for name in ("state x", "candidate y"))
        assert math.log(number(numbers["ratio r"])) == pytest.approx((x @ x - y @ y) / 2, abs=0.02)

    browser.get("about:blank")
    browser.back()
    replay.root = browser.find_element("id", "replay")
    ((_, numbers),) = replay.steps(1)
    assert (
        numbers["state x"].count(",")
        == {"banana": 1, "three": 2}[replay.control("target").get_attribute("value")]
    )
    assert not browser.get_log("browser")


@pytest.mark.slow
def test_a_discrete_target_has_probabilities_and_explains_a_candidate_that_is_the_state(browser):
    stays = mhbench.Proposal(lambda rng, x, scale: (x + rng.integers(-1, 2), 0.0))
    quick(targets=["poisson"], proposals={"lazy": stays}, scales=[1], verify=False, report=True, out="out")
    replay = Shown(browser)
    steps = replay.steps(40)
    same = [sentence for sentence, numbers in steps if numbers["state x"] == numbers["candidate y"]]
    assert same and all("does not move" in each for each in same)
    assert "density" not in replay.root.text
