"""The manual as a site, in a browser."""

import subprocess
import sys

import pytest
from helpers import ROOT, wait_until

pytestmark = pytest.mark.slow


def test_the_site_can_be_searched_and_read_on_a_phone(browser, tmp_path):
    pytest.importorskip("furo")
    site = tmp_path / "site"
    subprocess.run([sys.executable, "-m", "sphinx", "--quiet", ROOT / "docs", site], check=True)

    def visit(page):
        browser.get(f"{site.as_uri()}/{page}")

    def found(css):
        return browser.find_elements("css selector", css)

    for query in ("R-hat", "burnin"):
        visit(f"search.html?q={query}")
        wait_until(lambda: "Search finished" in browser.find_element("id", "search-results").text, 60)
        titles = [link.text for link in found("ul.search > li > a")]
        assert titles[0] == "Glossary" and not any(title.endswith(" in R") for title in titles[:5])

    visit("api.html")
    anchors = [link.get_dom_attribute("href")[1:] for link in found('td a[href^="#"]')]
    assert "mhbench.Target" in anchors and all(browser.find_elements("id", each) for each in anchors)

    phone = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    overflowing = """return [...document.querySelectorAll(arguments[0])]
        .filter((each) => each.getBoundingClientRect().right > 390).map((each) => each.textContent)"""
    for page in ("findings", "results", "rankings", "reproductions", "metropolis-hastings"):
        visit(f"{page}.html")
        assert found("td, figcaption") and browser.execute_script(overflowing, "td, figcaption") == []
