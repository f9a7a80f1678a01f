"""Each instrument fails in its own way at once, under the real daemon."""

import os

import pytest

from support.brokers import Mosquitto
from support.daemons import LiveStand
from thrustd.daemon.store.run import Run

pytestmark = pytest.mark.xdist_group("instruments")

INSTRUMENTS = ("daq", "laser", "inclinometer", "flow")
CHANGES = {
    # Longer than most stalls of the emulators, and for both units together shorter than the 3 s of a "late" reply.
    "instruments": {name: {"timeout": "1.4 s"} for name in ("inclinometer", "flow")},
    "channels": {"laser": {"stuck_after": "2 s"}},
    "limits": {"delay": "30 s"},
}
MORE_FAULTS = ("unplugged", "hung", "late", "babbling") if os.environ.get("THRUSTD_ALL_FAULTS") else ()


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stand")
    with Mosquitto(folder / "broker") as broker, LiveStand(folder, CHANGES, broker=broker) as stand:
        stand.ready().rig.override(thrust_N=0.6)
        stand.mqtt.wait_for("reading", lambda reading: reading["valid"] and reading["thrust_N"] > 0.59)
        yield stand


@pytest.fixture
def stand(running):
    """After each test the instruments recover by themselves, and no fault has ever become a number."""
    since = len(running.mqtt.messages)
    yield running
    for name in INSTRUMENTS:
        running.rig.set_fault(name, None)
    running.mqtt.wait_for(
        "reading", lambda reading: reading["isp_s"] and not any("no_data" in why for why in reading["reasons"])
    )
    for topic in [topic for topic in running.mqtt.newest if topic.startswith("alarm/")]:
        if (alarm := running.mqtt.state(topic, lambda alarm: not alarm["active"]))["latched"]:
            assert running.command("reset", alarm=alarm["name"], occurrence=alarm["occurrence"])["ok"]
    running.mqtt.wait_for("reading", lambda reading: reading["valid"])
    readings = [body for topic, body in running.mqtt.messages[since:] if topic == "reading"]
    assert all(reading["low_N"] < 0.6 < reading["high_N"] for reading in readings if reading["thrust_N"] is not None)
    with Run(running.data) as run:
        for name, level in (("anode", 20.75e-6), ("cathode", 1.452e-6), ("discharge_voltage", 600), ("laser", 0.005)):
            values = run.channel(name, readings[0]["t_s"])[1]
            assert values[values == values] == pytest.approx(level, rel=0.03), name


@pytest.mark.parametrize(
    "faults",
    [
        {"daq": "hung", "flow": "late"},
        {"laser": "unplugged", "inclinometer": "babbling"},
        *({name: fault} for name in INSTRUMENTS for fault in MORE_FAULTS),
    ],
    ids=str,
)
def test_a_failing_instrument_has_its_own_alarm_and_the_others_carry_on(stand, faults):
    for name, fault in faults.items():
        stand.rig.set_fault(name, fault)
    status = stand.mqtt.wait_for("status", lambda status: len(status["latched"]) >= len(faults))
    assert set(status["latched"]) == {f"stale_{name}" for name in faults}
    assert {name for name, health in status["instruments"].items() if health["state"] != "ok"} == faults.keys()
    reading = stand.mqtt.wait_for("reading")
    assert reading["valid"] == (faults.keys() == {"flow"})
    assert (reading["mass_flow_kg_s"] is None, reading["thrust_N"] is None) == ("flow" in faults, "daq" in faults)


def test_an_overflow_is_counted_and_a_stuck_value_is_alarmed(stand):
    lost = stand.mqtt.newest["status"]["instruments"]["daq"]["lost_samples"]
    stand.rig.set_fault("daq", "overflow")
    stand.rig.set_fault("laser", "stuck")
    stand.mqtt.state("status", lambda status: status["instruments"]["daq"]["lost_samples"] > lost)
    stand.mqtt.state("reading", lambda reading: "stuck_laser" in reading["reasons"])


def test_a_power_cycle_is_recovered_from(stand):
    before = stand.mqtt.newest["status"]["instruments"]["daq"]["reconnects"]
    for name in INSTRUMENTS:
        stand.rig.set_fault(name, "power_cycle")
    stand.mqtt.state("status", lambda status: status["instruments"]["daq"]["reconnects"] > before)
