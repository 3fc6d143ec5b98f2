"""The report in headless Chromium, opened as a local file."""

import json
import math
import os
import shutil
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

import resilopt as ro
from resilopt.report.page import report_page
from tests.support import CASES

CHROMIUM, DRIVER = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
pytestmark = pytest.mark.skipif(not (CHROMIUM and DRIVER), reason="needs chromium and chromedriver on the PATH")

STORED = Path(__file__).parents[1] / "format-1" / "results"
MARKUP = {
    "B1": "</script><script>window.ran=1</script>",
    "B3": "<img src=x onerror=window.ran=1>",
    "B4": '<a href="#x">%{x}</a> &lt; $a_1$',
    "B5": '桥, "5"',
}
QUIET = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"


@contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in (*QUIET.split(), "--disable-component-update", "--window-size=1100,1400", *as_root):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
        yield driver


class Page:
    def __init__(self, driver, path):
        self.driver, self.address = driver, path.as_uri()
        driver.get("about:blank")
        driver.get_log("performance")
        driver.get(self.address)

    def all(self, selector):
        return self.driver.find_elements(By.CSS_SELECTOR, selector)

    def one(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((each) => each.textContent)"
        return self.driver.execute_script(script, selector)

    def until(self, condition):
        return WebDriverWait(self.driver, 60, 0.05).until(lambda _: condition())

    def drawn(self):
        self.until(lambda: not self.all(".interactive:not(.ready)"))
        return self

    def plot(self, section, expression):
        return self.driver.execute_script(f"return arguments[0].{expression}", self.one(f"#{section} .map"))

    def marked(self, section, layer):
        return self.plot(section, f"data.find((trace) => trace.meta === '{layer}').x.length")

    def search(self, section, text):
        box = self.one(f"#{section} input[type=search]")
        box.clear()
        box.send_keys(text, Keys.ENTER)
        return self.texts(f"#{section} .found")[0]

    def assert_quiet(self):
        assert self.driver.get_log("browser") == []
        events = [json.loads(entry["message"])["message"] for entry in self.driver.get_log("performance")]
        asked = {each["params"]["request"]["url"] for each in events if each["method"] == "Network.requestWillBeSent"}
        assert {address for address in asked if not address.startswith("data:")} == {self.address}


@pytest.fixture(scope="module")
def browser():
    with chromium() as driver:
        yield driver


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """In degrees at 60° north, where a degree east is half as long as one north."""
    tables = ro.load_case(CASES / "cut-off-road").tables
    tables["nodes"] = tables["nodes"].assign(
        x=lambda nodes: 10 + nodes["x"].astype(float) / 100, y=lambda nodes: 60 + nodes["y"].astype(float) / 100
    )
    tables["bridges"]["bridge"] = tables["bridges"]["bridge"].replace(MARKUP)
    tables["bridges"]["name"] = [f"<b>Mill</b> {row}" if row else "" for row in range(len(tables["bridges"]))]
    plan = ro.plan(ro.load_case(tables), retrofit={"front_points": 4})
    return plan, plan.save(tmp_path_factory.mktemp("plan"))


def test_sliders_search_and_sorting(browser, saved):
    plan, path = saved
    page = Page(browser, path).drawn()

    front, slider = plan.retrofit.tables["front"], page.one("#retrofit .budget input")
    folded = page.one("#retrofit .budget").rect["height"]
    slider.send_keys(Keys.END, Keys.HOME)
    assert page.one("#retrofit .budget").rect["height"] > folded + 200  # its chart
    for count in front["count"]:
        assert page.marked("retrofit", "chosen at this budget") == count
        assert f": {count} bridge" in page.one("#retrofit output").text
        slider.send_keys(Keys.RIGHT)
    assert MARKUP["B5"] in front["bridges"].iloc[-1]
    assert page.plot("retrofit", "data.find((trace) => trace.meta === 'plan').visible") is False
    page.one("#retrofit .reset").click()
    assert page.marked("retrofit", "chosen at this budget") == 0
    assert page.plot("retrofit", "data.find((trace) => trace.meta === 'plan').visible") is True

    schedule, slider = plan.recovery.tables["schedule"], page.one("#recovery .time input")
    slider.send_keys(Keys.PAGE_UP * 4)
    time = float(slider.get_property("value"))
    assert 0 < page.marked("recovery", "repaired") == (schedule["finish"] <= time).sum() < len(schedule)
    assert page.marked("recovery", "under repair") == len(schedule.query("start <= @time < finish"))
    slider.send_keys(Keys.END, Keys.PAGE_DOWN)
    page.one("#recovery .play").click()
    page.until(lambda: page.one("#recovery .play").text == "Play")
    assert page.marked("recovery", "repaired") == len(schedule)
    assert "100 % of normal" in page.one("#recovery .figures").text

    assert "Nothing here" in page.search("retrofit", "no such bridge")
    assert page.search("retrofit", "b2").startswith("bridge B2 (<b>Mill</b> 1) · ")
    spot = page.plot("retrofit", "data.find((trace) => trace.meta === 'found').x[0]")
    page.until(lambda: sum(page.plot("retrofit", "layout.xaxis.range")) / 2 == pytest.approx(spot))

    table = "#recovery details[open] table"
    column = 1 + list(schedule).index("finish")
    for descending in (False, True):
        page.one(f"{table} th:nth-child({column}) button").click()
        shown = [float(text) for text in page.texts(f"{table} td:nth-child({column})")]
        assert shown == sorted(schedule["finish"], reverse=descending)
    page.assert_quiet()


def test_map_is_to_scale_moves_and_keeps_users_text_as_text(browser, saved):
    plan, path = saved
    page = Page(browser, path).drawn()
    plot = page.one("#retrofit .map")

    def width_by_the_scale_bar():
        bar, dots = page.one("#retrofit .scale"), page.all("#retrofit .map .scatterlayer .trace:first-child .point")
        length, unit = bar.text.split()
        across = [dot.rect["x"] for dot in dots]
        return (max(across) - min(across)) / bar.rect["width"] * float(length) / {"km": 1, "m": 1000}[unit]

    nodes = plan.retrofit.tables["nodes"]
    kilometres = (nodes["x"].max() - nodes["x"].min()) * 111.2 * math.cos(math.radians(nodes["y"].mean()))
    assert width_by_the_scale_bar() == pytest.approx(kilometres, rel=0.02)
    left, right = page.plot("retrofit", "layout.xaxis.range")
    ActionChains(browser).scroll_to_element(plot).drag_and_drop_by_offset(plot, 60, 0).perform()
    page.until(lambda: page.plot("retrofit", "layout.xaxis.range[0]") < left)
    ActionChains(browser).scroll_from_origin(ScrollOrigin.from_element(plot), 0, 100).perform()
    page.until(lambda: page.plot("retrofit", "layout.xaxis.range.reduce((a, b) => b - a)") > 1.01 * (right - left))
    assert width_by_the_scale_bar() == pytest.approx(kilometres, rel=0.02)

    for text in MARKUP.values():
        assert page.search("retrofit", text).startswith(f"bridge {text}")
        browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", plot)

        def tooltip_shows_it(text=text):
            ActionChains(browser).move_to_element(page.one("#retrofit .nsewdrag")).move_by_offset(1, 0).perform()
            return any(tip.startswith(f"bridge {text}") for tip in page.texts("#retrofit .hovertext"))

        page.until(tooltip_shows_it)
    assert any("<b>Mill</b>" in name for name in page.texts("#retrofit .textpoint"))
    assert not page.all("main script, .map .main-svg a, img[src=x]")
    assert browser.execute_script("return window.ran") is None

    layers = page.all("#retrofit .legend .traces")
    nodes_entry = next(layer for layer in layers if layer.text == "nodes")
    ActionChains(browser).click(nodes_entry).perform()
    page.until(lambda: page.plot("retrofit", "data[0].visible") == "legendonly")
    page.assert_quiet()


def test_print_and_readers_without_scripts_get_the_pictures(browser, saved):
    def shows_pictures_only(page):
        return all(image.is_displayed() for image in page.all("img")) and not page.one(".interactive").is_displayed()

    page = Page(browser, saved[1]).drawn()
    assert not shows_pictures_only(page)
    try:
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
        assert shows_pictures_only(page)
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
        page = Page(browser, saved[1])
        assert shows_pictures_only(page)
        assert page.one(".answer").text.startswith("Retrofit")
    finally:
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})


def test_every_stored_result_gets_a_map(browser, tmp_path):
    results = [ro.load_result(file) for file in sorted(STORED.glob("*.json"))]
    unknown_system = replace(ro.load_result(STORED / "retrofit.json"), crs="no such system")
    (path := tmp_path / "report.html").write_text(report_page([*results, unknown_system]), encoding="utf-8")
    page = Page(browser, path).drawn()
    assert all(page.all(f"#{result.problem} .map .point") for result in results)
    page.assert_quiet()
