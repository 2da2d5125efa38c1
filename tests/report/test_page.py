"""The report in a real browser."""

from tests.cli.test_replay import write
from tests.support import cli

MARKUP = "<img src=x onerror=alert(1)></script>"


def drawn(browser):
    browser.execute_script("document.querySelectorAll('.plot').forEach(drawPlot)")
    return browser.execute_script(
        "return [...document.querySelectorAll('figure')].filter(f => f.querySelector('.trace, .hm image'))"
        ".map(f => f.firstChild.textContent)"
    )


def test_the_demo_raises_the_rate_alert_and_reports_it(tmp_path, browser):
    summary = cli("demo", "--out", tmp_path, "--json").json
    firing = [alert for alert in summary["alerts"] if alert["state"] == "firing"]
    assert "unusual_rate" in {alert["rule"] for alert in firing}
    assert min(alert["time"] for alert in firing) > "2025-03-18T06"  # when the heavier freight begins
    assert all(s["beta"] and s["damage_per_year"] and s["return_level"] for s in summary["sections"])

    browser.get((tmp_path / "report.html").as_uri())
    captions = drawn(browser)
    assert len(captions) == browser.page_source.count("<figure>") == 44
    assert captions.count("β in the years to come") == captions.count("Return levels") == 3
    assert "Simulated data" in browser.page_source and "unusual_rate" in browser.find_element("id", "alerts").text
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []


def test_a_name_with_markup_stays_text(tmp_path, browser):
    cli("replay", write(tmp_path / "a.csv", heading=f"{MARKUP} (um/m)"), "--out", tmp_path / "out", "--bridge", MARKUP)
    browser.get((tmp_path / "out/report.html").as_uri())
    assert len(drawn(browser)) == 6
    assert MARKUP in browser.find_element("id", "verdict").text and MARKUP in browser.title
    assert browser.find_elements("tag name", "img") == browser.get_log("browser") == []
