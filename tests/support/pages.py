"""Chromium, and the page's real server in front of a simulated stand whose time the test controls."""

import asyncio
import contextlib
import http.client
import json
import threading
from dataclasses import asdict
from types import SimpleNamespace

from playwright.sync_api import sync_playwright

from thrustd.cli.simulation.demo import demo_config
from thrustd.daemon.pipeline.events import EVENT_TYPES
from thrustd.daemon.pipeline.named_tests import current_test
from thrustd.daemon.pipeline.records import alarm_payload, channels_payload, finite, iso_time, reading_payload
from thrustd.daemon.runtime.command_gate import CommandGate
from thrustd.daemon.runtime.event_publisher import EventPublisher
from thrustd.daemon.runtime.message_bus import MessageBus
from thrustd.daemon.web.access import PageAccess
from thrustd.daemon.web.server import PageServer

from .brokers import require_program
from .runs import Simulation

FLAGS = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
# Chromium heeds only the last such list, so the first two lines repeat what matters of Playwright's.
# The rest are its own toolbar and spare processes, which would double the cost of each page.
FEATURES_OFF = """
    AimEnabled AvoidUnnecessaryBeforeUnloadCheckSync DestroyProfileOnBrowserClose HttpsUpgrades LensOverlay MediaRouter
    HttpsFirstBalancedModeAutoEnable NetworkTimeServiceQuerying OptimizationHints PaintHolding PreconnectToSearch
    InitialWebUI PreloadTopChromeWebUI SpareRendererForSitePerProcess WebUIOmniboxAimPopup WebUIOmniboxPopup
    WebUIReloadButton
"""
PATIENCE_MS = 60_000


@contextlib.contextmanager
def chromium():
    """Playwright runs an event loop of its own in this thread, so no asyncio test may run meanwhile."""
    program = require_program("chromium")
    with sync_playwright() as playwright:
        flags = [*FLAGS.split(), "--disable-sync", "--disable-features=" + ",".join(FEATURES_OFF.split())]
        browser = playwright.chromium.launch(executable_path=program, args=flags)
        try:
            yield browser
        finally:
            browser.close()


@contextlib.contextmanager
def opened(browser, url, width=1440, height=900, script=None, **options):
    """A page that fails the test if its script throws, breaks its own policy, or reaches for another host."""
    context = browser.new_context(viewport={"width": width, "height": height}, **options)
    context.set_default_timeout(PATIENCE_MS)
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda request: request.url.startswith(url.split("#")[0]) or faults.append(request.url))
    if script:
        page.add_init_script(script)
    try:
        page.goto(url)
        yield page
    finally:
        context.close()
    assert not faults


def live(page):
    page.wait_for_selector("body[data-link=live]")
    return page


def gauged_config(*changes, spare=0, **spare_keys):
    """The demo, with a limit on its shunt's temperature, and an instrument with a gauge and `spare` log channels."""
    gauge = {"role": "pressure", "scale": {"log10": [-6, 1], "gives": "Torr"}, "unit": "Torr", "high": "5e-5 Torr"}
    channels = {f"aux{number}": {"role": "log", **spare_keys} for number in range(spare)}
    channels["vacuum"] = gauge | {"relative_uncertainty": "20 %"}
    inputs = {str(1001 + at): {"measure": "voltage", "range": "10 V", "nplc": 0.02} for at in range(spare + 1)}
    rack = {"driver": "keysight_daq", "resource": "TCPIP::rack.example::5025::SOCKET", "channels": inputs}
    gauged = {
        "instruments": {"rack": rack},
        "channels": {name: channels[name] | {"source": f"rack.{at}"} for at, name in enumerate(channels, 1001)}
        | {"shunt_temperature": {"unit": "degC", "low": "10 degC", "high": "30 degC", "delay": "0 s"}},
    }
    return demo_config(gauged, *changes)


class SimulatedPage:
    """The server, bus and command gate are the real ones, on a thread of their own. Time moves only with `advance`."""

    def __init__(self, folder, config=None, scenario="steady", access=None, simulation=None, **options):
        """A `simulation` that is under way, such as a `Day`'s, takes the place of a new one."""
        self.simulation = simulation = simulation or Simulation(config, scenario, folder=folder, **options)
        if simulation._block_s > 1:  # time that moves in such strides would look stale
            simulation._blocks, simulation._block_s = round(simulation.now_s / 0.1), 0.1
        self._origin_utc_s = origin_utc_s = simulation.pipeline.context.origin_utc_s
        self.bus, self.commands, self._told, self.instruments = MessageBus(), [], (0, 0, 0), {}
        self._announcer = EventPublisher(self.bus, origin_utc_s)
        self.service = SimpleNamespace(
            config=simulation.config,
            bus=self.bus,
            pipeline=simulation.pipeline,
            run_path=simulation.run_path,
            clock=SimpleNamespace(origin_utc_s=origin_utc_s, now_s=lambda: simulation.now_s),
            gate=CommandGate(self.bus, self._carry_out, lambda reply: self._record("reply", reply)),
        )
        for name, latch in simulation.pipeline.alarms.latches.items():
            self.bus.publish(f"alarm/{name}", alarm_payload(name, latch.state), retained=True)
        access = access or PageAccess.of(simulation.config)
        self._listener = PageAccess().listen(0)  # on loopback, whatever `access` believes
        self.port = self._listener.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}/"
        self.server = PageServer(self.service, access, self._listener)
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self.server.run())
        self._ticking = None
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()

    def _record(self, kind, data):
        self._announcer.announce(EVENT_TYPES[kind](self.simulation.now_s, data), True)

    def _carry_out(self, command):
        self.commands.append(command)
        self.simulation.report(command)
        self.simulation._flush()  # an event is on disk before anyone hears of it
        self._publish()

    def _status(self):
        pipeline = self.simulation.pipeline
        limits = pipeline.estimator.limits._asdict()
        baseline = pipeline.estimator.baseline
        return {
            "online": True,
            "run": self.simulation.run_path.name,
            "t_s": self.simulation.now_s,
            "instruments": self.instruments,
            "lost_samples": 0,
            "limits": {name: finite(limit) for name, limit in limits.items() if name in pipeline.alarms.latches},
            "zero_time": iso_time(baseline.time_utc_s) if baseline else None,
            "zero": pipeline.zero_status(),
            "totals": asdict(self.simulation.persistent.totals),
            "test": current_test(self.simulation.persistent),
            "log": {"lost_samples": 0, "lost_readings": 0, "lost_events": 0, "free_bytes": None, "error": None},
            "unpublished_readings": 0,
        }

    def _publish(self):
        simulation, (readings, events, channels) = self.simulation, self._told
        self._told = len(simulation.readings), len(simulation.events), len(simulation.channels)
        for event in simulation.events[events:]:
            self._announcer.announce(event, True)
        for reading in simulation.readings[readings:]:
            self.bus.publish(
                "reading", reading_payload(reading, simulation.pipeline.estimator.term_names, self._origin_utc_s)
            )
        for shown in simulation.channels[channels:]:
            self.bus.publish("channels", channels_payload(shown, simulation.config.setup.bindings, self._origin_utc_s))
        self.bus.publish("status", self._status(), retained=True)

    def call(self, work):
        """On the server's loop."""

        async def called():
            return work()

        return asyncio.run_coroutine_threadsafe(called(), self._loop).result()

    def advance(self, by_s):
        self.call(lambda: self._advance(by_s))
        return self

    def _advance(self, by_s):
        self.simulation.run(self.simulation.now_s + by_s)
        self._publish()

    def rewire(self, instrument, source):
        """From now on `source(channel, t_s)` gives that instrument's raw readings."""
        rate_Hz, _, channels = self.simulation._instruments[instrument]
        self.call(lambda: self.simulation._instruments.update({instrument: (rate_Hz, source, channels)}))
        return self

    def keep_going(self, speed=1.0):
        """From now on the stand's time runs by itself, at `speed` times the clock's, which a page needs to be live."""
        began = self._loop.time(), self.simulation.now_s

        def tick():
            self._advance(began[1] + speed * (self._loop.time() - began[0]) - self.simulation.now_s)
            self._ticking = self._loop.call_later(0.2, tick)

        self.call(lambda: (self._ticking and self._ticking.cancel(), tick()))
        return self

    def request(self, method, path, body=None, **headers):
        """The status, headers and body, by the standard library's client."""
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(method, path, body, {name.replace("_", "-"): value for name, value in headers.items()})
            response = connection.getresponse()
            return response.status, response.headers, response.read()

    def post(self, command, **headers):
        body = command if isinstance(command, bytes) else json.dumps(command)
        status, _, answer = self.request("POST", "/api/command", body, **{"Content_Type": "application/json"} | headers)
        return status, json.loads(answer)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        async def stop():
            if self._ticking:
                self._ticking.cancel()
            assert not self._task.done(), "the server ended by itself, which would stop the daemon"
            self._task.cancel()
            await asyncio.wait(asyncio.all_tasks() - {asyncio.current_task()}, timeout=30)

        try:
            asyncio.run_coroutine_threadsafe(stop(), self._loop).result()
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()
            self._listener.close()
            self.simulation.close()
