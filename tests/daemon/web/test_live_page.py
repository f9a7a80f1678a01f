"""An operator's day, in Chromium, against the real daemon. The tests share it, and each leaves the stand calm."""

import re
import signal
import urllib.request

import pytest
from playwright.sync_api import Error as PlaywrightError
from prometheus_client.parser import text_string_to_metric_families

from support.daemons import LiveStand, patient
from support.pages import chromium, opened

pytestmark = pytest.mark.xdist_group("live-page")

# Counts the tones, and times on the page's own clock how long it took to own up to a silence.
PROBE = """
    window.tones = 0;
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (...given) { window.tones++; start.apply(this, given); };
    // The page's timers are on trial, not the machine: a tick that comes late is not held against it.
    window.ticksSinceFrame = 0;
    setInterval(() => document.body.dataset.link === "live" && window.ticksSinceFrame++, 100);
    window.WebSocket = class extends WebSocket {
        constructor(url) { super(url); this.addEventListener("message", () => (window.ticksSinceFrame = 0)); }
    };
"""


@pytest.fixture(scope="module")
def stand(tmp_path_factory):
    # Only a lean may trip an alarm, however long a loaded machine stalls in the middle of a weight's jolt.
    limits = {"uncertainty": None, "position_drift": "1 mm", "position_disagreement": "1 mm"}
    with LiveStand(tmp_path_factory.mktemp("stand"), patient(), {"limits": limits}) as stand:
        yield stand


@pytest.fixture(scope="module")
def tab(stand):
    with chromium() as browser, opened(browser, stand.ready().url, script=PROBE) as page:
        yield page


@pytest.fixture
def page(tab, stand):
    try:
        tab.wait_for_selector("#thrust[data-state=valid]", timeout=30_000)
    except PlaywrightError:
        shown = tab.inner_text("#top") + tab.inner_text("#verdict-row")
        pytest.fail(f"the stand is not calm: {shown}\n{stand.mqtt.newest['reading']}\n{stand.log}")
    return tab


def test_a_guided_calibration_and_a_zero(page, stand):
    page.click("text=Calibrate…")
    page.fill("[name=loads]", "400 mN")
    page.click("#calibrate-start")
    page.wait_for_selector("#calibrate-dialog >> text=/Refused: .*distinct loads/")
    page.fill("[name=loads]", "400 mN,0.8 N")
    page.fill("#calibrate-dialog [name=duration_s]", "1")
    page.click("#calibrate-start")
    for step, load_mN in enumerate([0, 400, 800, 800, 400, 0], 1):
        page.wait_for_selector(f"#operate.waiting >> text=step {step} of 6")
        assert (f"({load_mN} mN)" if load_mN else "every weight off") in page.inner_text("#procedure-instruction")
        page.wait_for_selector("#reasons >> text=calibration weight")
        stand.rig.override(weight_N=load_mN / 1000)
        page.click("#confirm")
    assert "new calibration is in force" in page.wait_for_selector("#outcome:not(:empty)").inner_text()
    page.wait_for_selector("#calibration-origin >> text=measured")
    facts = page.inner_text("#calibration-facts")
    assert float(re.search(r"−([\d.]+) N per V", facts)[1]) == pytest.approx(1.463, rel=0.01)
    assert "Hysteresis" in facts and page.locator("#residual-plot canvas").is_visible()

    page.click("text=Zero…")
    page.click("text=Take the zero")
    page.wait_for_selector("#outcome >> text=The zero is taken")


def test_a_trip_an_acknowledgement_a_refused_reset_and_a_reset(page, stand):
    page.click("#sound")
    stand.rig.override(thrust_N=0.6)
    page.wait_for_selector("#thrust[data-state=valid] #thrust-figure >> text=/^(599|600|601)\\.\\d mN/")
    assert page.inner_text("#all-clear") == "No alarm"
    quiet = page.evaluate("tones")

    stand.rig.override(tilt_rad=1.6e-5)
    card = page.locator("[data-alarm=inclination_drift]")
    card.get_by_text("The condition still holds").wait_for()
    page.wait_for_selector("#reasons >> text=The stand leaned")
    assert page.inner_text("#verdict") == "INVALID" and page.title().startswith("ALARM")
    assert page.inner_text("#performance").count("invalid") == 2
    page.wait_for_selector("#inclination_drift >> text=Beyond the limit")
    assert page.evaluate("tones") > quiet

    card.get_by_role("button", name="Acknowledge").click()
    card.get_by_text("Acknowledged").wait_for()
    stand.mqtt.state("alarm/inclination_drift", lambda alarm: alarm["acknowledged"])
    silenced = page.evaluate("tones")
    card.get_by_role("button", name="Reset").click()
    card.get_by_text("cannot be reset while its condition holds").wait_for()

    stand.rig.override(tilt_rad=0.0)
    card.get_by_text("The condition has passed").wait_for()
    assert page.inner_text("#verdict") == "INVALID"
    card.get_by_role("button", name="Reset").click()
    page.wait_for_selector("#thrust[data-state=valid]")
    card.wait_for(state="detached")
    assert page.evaluate("tones") == silenced
    stand.mqtt.state("alarm/inclination_drift", lambda alarm: not alarm["latched"])

    page.reload()
    page.wait_for_selector("text=Inclination drift was reset.")
    assert page.inner_text("#log-rows").count("Inclination drift") == 3


def test_instruments_are_shown_and_scraped(page, stand):
    page.wait_for_selector("text=All deliver fresh data")
    assert re.search(r"laser\s+OK\s+\d+\s+\d+\.\d\d s", page.inner_text("#instrument-rows"))
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(stand.url + "metrics") as answer:
        families = {family.name: family for family in text_string_to_metric_families(answer.read().decode())}
    assert [sample.value for sample in families["thrustd_instrument_up"].samples] == [1] * 4
    assert families["thrustd_instrument_samples"].type == "counter"
    assert families["thrustd_page_clients"].samples[0].value == 1


def test_a_frozen_daemon_is_shown_within_three_seconds(page, stand):
    stand.process.send_signal(signal.SIGSTOP)
    try:
        page.wait_for_selector("#outage >> text=STALE DATA")
        assert page.evaluate("ticksSinceFrame") < 30
        assert not re.search(r"\d", page.inner_text("#thrust")) and page.is_disabled("text=Zero…")
        assert page.inner_text("#all-clear") == "Not known"
    finally:
        stand.process.send_signal(signal.SIGCONT)
    page.wait_for_selector("body[data-link=live]")
    page.wait_for_selector("#log-rows >> text=The daemon stood still for", state="attached")


def test_the_page_follows_a_restart_by_itself_and_keeps_the_alarm(page, stand):
    stand.rig.override(tilt_rad=1.6e-5)
    page.wait_for_selector("[data-alarm=inclination_drift]")
    stand.kill()
    page.wait_for_selector("#outage >> text=OFFLINE")
    assert page.evaluate("ticksSinceFrame") < 30
    assert page.inner_text("#verdict") == "NO DATA" and page.title().startswith("OFFLINE")

    stand.rig.override(tilt_rad=0.0)
    stand.start()
    page.wait_for_selector("text=The run before did not end cleanly")
    page.wait_for_selector("#thrust[data-state=invalid]")
    assert "tripped" not in page.inner_text("#log-rows") and page.is_hidden("#outage")
    page.wait_for_selector("[data-alarm=inclination_drift] >> text=The condition has passed")
    page.click("[data-alarm=inclination_drift] >> role=button[name='Reset']")
    page.wait_for_selector("#thrust[data-state=valid]")

    assert stand.stop() == 0
    page.wait_for_selector("#outage >> text=The daemon was stopped")
    assert "Traceback" not in stand.log
