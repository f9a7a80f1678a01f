"""One daemon on Mosquitto lives through a failing broker, disk and clock, and a flood."""

import contextlib
import json
import os
import resource
import signal
import sqlite3
import sys
from datetime import datetime
from itertools import pairwise
from urllib.request import urlopen

import pytest

from support.brokers import Mosquitto, wait_until
from support.daemons import LiveStand, patient
from thrustd.core.quantities.display import ARCSEC_RAD
from thrustd.daemon.pipeline.events import EVENT_TYPES
from thrustd.daemon.store.run import Run

pytestmark = pytest.mark.xdist_group("surroundings")

# Runs the command with a wall clock that SIGUSR1 sets back by an hour.
SETTABLE_CLOCK = """
import runpy, signal, sys, time
true_time, steps = time.time, []
time.time = lambda: true_time() - 3600 * len(steps)
signal.signal(signal.SIGUSR1, lambda *_: steps.append(1))
sys.argv.pop(0)
runpy.run_path(sys.argv[0], run_name="__main__")
"""


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


@pytest.fixture(scope="module")
def running(tmp_path_factory, broker):
    wrapper = (sys.executable, "-P", "-c", SETTABLE_CLOCK)
    with LiveStand(
        tmp_path_factory.mktemp("stand"), patient(), {"limits": {"delay": "0.5 s"}}, broker=broker, wrapper=wrapper
    ) as stand:
        yield stand.ready()


@pytest.fixture
def stand(running):
    """Each test leaves it level, unlatched, and with an unbroken log."""
    yield running
    running.rig.override(tilt_rad=0.0)
    for topic in [topic for topic in running.mqtt.newest if topic.startswith("alarm/")]:
        if (alarm := running.mqtt.state(topic, lambda alarm: not alarm["active"]))["latched"]:
            assert running.command("reset", alarm=alarm["name"], occurrence=alarm["occurrence"])["ok"]
    newest = running.mqtt.wait_for("reading", lambda reading: reading["valid"])["seq"]
    with Run(running.data) as run:
        wait_until(lambda: newest in run.seq_range(), "the log to catch up")
        assert sum(map(len, run.readings(range(1, newest + 1)))) == newest
    assert running.mqtt.newest["status"]["log"]["lost_samples"] == 0


def stored(stand, kind):
    with Run(stand.data) as run:
        return [event.data for event in run.events([EVENT_TYPES[kind]])]


def lean(stand):
    """Returns a test for the trip that this will cause."""
    occurrence = stand.mqtt.newest["alarm/inclination_drift"]["occurrence"] + 1
    stand.rig.override(tilt_rad=3 * ARCSEC_RAD)
    return lambda alarm: (
        (alarm["name"], alarm["occurrence"], alarm["latched"]) == ("inclination_drift", occurrence, True)
    )


def test_a_broker_that_restarts_empty_gets_the_alarm_that_tripped_meanwhile(stand, broker):
    broker.stop()
    tripped = lean(stand)
    wait_until(lambda: any(map(tripped, stored(stand, "alarm"))), "the trip to be logged")
    wait_until(lambda: "alarm broker tripped" in stand.log, "the daemon to miss its heartbeat")
    with urlopen(f"{stand.url}metrics") as page:
        assert 'thrustd_broker_ok{stand="demo"} 0' in page.read().decode()
    stand.mqtt.newest.clear()
    broker.start()
    alarm = stand.mqtt.state("alarm/broker", lambda alarm: not alarm["active"])
    assert alarm["latched"] and f"{broker.address} could not be reached" in alarm["message"]
    assert "broker" in stand.mqtt.wait_for("reading")["warnings"]
    assert stand.mqtt.state("status", lambda status: status["online"] and status["unpublished_readings"])
    stand.mqtt.state("alarm/inclination_drift", tripped)
    stand.mqtt.state("calibration", bool)


def test_a_frozen_broker_holds_nothing_up(stand, broker):
    broker.process.send_signal(signal.SIGSTOP)
    try:
        tripped, complaints = lean(stand), stand.log.count("measuring and logging go on")
        wait_until(lambda: any(map(tripped, stored(stand, "alarm"))), "the trip to be logged")
        wait_until(lambda: stand.log.count("measuring and logging go on") > complaints, "the daemon to give up on it")
    finally:
        broker.process.send_signal(signal.SIGCONT)
    stand.mqtt.state("alarm/inclination_drift", tripped)
    stand.mqtt.wait_for("reading")


@contextlib.contextmanager
def full_disk(stand):
    before = resource.prlimit(stand.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(stand.process.pid, resource.RLIMIT_FSIZE, (0, before[1]))
    yield
    resource.prlimit(stand.process.pid, resource.RLIMIT_FSIZE, before)


@contextlib.contextmanager
def stalled_disk(stand):
    with contextlib.closing(sqlite3.connect(stand.data / "state.sqlite")) as other:
        other.execute("BEGIN IMMEDIATE")
        yield


@pytest.mark.parametrize("trouble", [full_disk, stalled_disk])
def test_alarms_go_on_while_the_disk_fails_and_logging_resumes(stand, trouble):
    with trouble(stand):
        tripped = lean(stand)
        assert stand.mqtt.state("alarm/inclination_drift", tripped)["stored"] is False
        stand.mqtt.state("alarm/log_write", lambda alarm: alarm["active"])
    wait_until(lambda: any(map(tripped, stored(stand, "alarm"))), "the trip to be logged late")


def test_a_step_of_the_wall_clock_moves_nothing(stand):
    since = len(stand.mqtt.messages)
    stand.mqtt.wait_for("reading")
    os.kill(stand.process.pid, signal.SIGUSR1)
    stand.mqtt.wait_for("alarm/inclination_drift", lean(stand))
    step = stand.mqtt.wait_for("event", lambda event: event["kind"] == "clock", since)
    assert step["data"]["wall_clock_ahead_s"] == pytest.approx(-3600, abs=1)
    times = [datetime.fromisoformat(body["time"]) for topic, body in stand.mqtt.messages[since:] if topic == "reading"]
    assert all(0.09 < (later - earlier).total_seconds() < 0.11 for earlier, later in pairwise(times))


def test_a_flood_of_bad_commands_changes_nothing_and_costs_no_reading(stand):
    occurrence = stand.mqtt.wait_for("alarm/inclination_drift", lean(stand))["occurrence"]
    stand.rig.override(tilt_rad=0.0)
    stand.mqtt.state("alarm/inclination_drift", lambda alarm: not alarm["active"])
    since, reset = (
        len(stand.mqtt.messages),
        {"command": "reset", "alarm": "inclination_drift", "occurrence": occurrence},
    )
    stand.mqtt.publish(reset | {"id": "retained"}, retain=True)
    # Kind by kind: each has a limit of its own, which a slow daemon would not reach if they took turns.
    for number in range(200):
        stand.mqtt.publish("{" if number % 50 else "x" * 1_000_000)
    for number in range(200):
        stand.mqtt.publish(json.dumps(reset | {"id": number, "occurrence": occurrence - 1}))
    for _ in range(200):
        stand.mqtt.publish({"id": "again", "command": "note", "text": "only once"})
    assert stand.command("ack", alarm="inclination_drift", occurrence=occurrence)["ok"]
    status = stand.mqtt.wait_for("status", lambda status: status["commands"]["malformed"] == 200)
    assert status["latched"] == ["inclination_drift"] and status["commands"]["over_limit"]
    assert [note["text"] for note in stored(stand, "note")] == ["only once"]
    numbers = [body["seq"] for topic, body in stand.mqtt.messages[since:] if topic == "reading"]
    assert numbers == list(range(numbers[0], numbers[-1] + 1))
