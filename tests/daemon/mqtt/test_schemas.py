"""The published schemas against real messages, and a facility of two daemons on one Mosquitto."""

import contextlib
import json
import re
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jsonschema import Draft202012Validator

from support.brokers import Mosquitto
from support.campaigns import wait
from support.cli import invoke
from support.daemons import LiveStand, patient
from support.doc_examples import examples, page_text
from support.runs import Simulation, simulated_run
from support.schemas import REGISTRY, SCHEMAS, announced, applying, check, validator
from thrustd.cli.options.remote import _FLAGS
from thrustd.cli.simulation.demo import demo_config
from thrustd.core.measurement.kernels import Watched
from thrustd.core.quantities.display import ARCSEC_RAD
from thrustd.daemon import subscribe
from thrustd.daemon.config.loading import load_example
from thrustd.daemon.pipeline import commands
from thrustd.daemon.pipeline.commands import StallReport
from thrustd.daemon.runtime.event_publisher import PUBLISHED
from thrustd.daemon.runtime.service import Service
from thrustd.daemon.store import recorder
from thrustd.daemon.store.folder import DataFolder
from thrustd.drivers.links.broker import BrokerAccess

pytestmark = pytest.mark.xdist_group("schemas")

EVENT_KINDS = [each.kind for each in PUBLISHED]
TABLE = {
    "loads": ["0 mN", "277.9 mN", "549.2 mN", "823.3 mN"],
    "responses": ["19.2 mV", "-171 mV", "-356 mV", "-543 mV"],
}


def kinds(messages):
    return {payload["kind"] for topic, payload in messages if topic == "event"}


def test_each_is_a_valid_schema_and_the_checks_can_fail():
    names = ("reading", "channels", "alarm", "status", "command", "reply", "event", "procedure", "calibration")
    assert set(SCHEMAS) == {f"{name}.json" for name in (*names, "claim", "shot")}
    for schema in SCHEMAS.values():
        Draft202012Validator.check_schema(schema)
        assert not Draft202012Validator(schema, registry=REGISTRY).is_valid({"schema": 1})
    assert SCHEMAS["event.json"]["properties"]["kind"]["enum"] == list(EVENT_KINDS)
    data = {"text": "x", "operator": None, "mood": 1}
    note = {"schema": 1, "kind": "note", "time": "2030-01-01T00:00:00Z", "t_s": 1, "data": data}
    with pytest.raises(AssertionError, match="mood"):
        check([("event", note)])


def test_the_command_schema_has_the_daemons_keys_limits_and_defaults():
    def essence(schema):
        parts = schema.get("anyOf", [schema])
        types = {
            kind
            for part in parts
            for kind in (part.get("type", []) if isinstance(part.get("type"), list) else [part.get("type")])
        }
        limits = {key: value for part in (schema, *parts) for key, value in part.items()}
        if "enum" in limits:
            return {*limits["enum"], *([None] if "null" in types else [])}, limits.get("default")
        return types, {key: limits[key] for key in limits.keys() - {"type", "anyOf", "title", "description", "pattern"}}

    assert sorted(SCHEMAS["command.json"]["properties"]["command"]["enum"]) == sorted(commands.MODELS)
    for name, model in commands.MODELS.items():
        theirs = model.model_json_schema()
        parts = [part for part, _ in applying(SCHEMAS["command.json"], "command.json", {"command": name})]
        ours = {key: value for part in parts for key, value in part.get("properties", {}).items()}
        assert ours.keys() == theirs["properties"].keys() and all(each["description"] for each in ours.values())
        assert {key for part in parts for key in part.get("required", ())} == set(theirs["required"])
        for key in ours.keys() - {"command"}:
            assert essence(ours[key]) == essence(theirs["properties"][key]), (name, key)


@settings(max_examples=120)
@given(st.data())
def test_the_command_schema_accepts_what_the_daemon_does(data):
    name = data.draw(st.sampled_from(sorted(commands.MODELS)))
    fields = commands.MODELS[name].model_fields
    good = {
        "id": "a",
        "alarm": "x",
        "occurrence": 1,
        "text": "x",
        "procedure": 7,
        "step": 1,
        "name": "a",
        "point": 1,
        **TABLE,
    }
    command = {key: good[key] for key in good if key in fields and fields[key].is_required()} | {"command": name}
    values = [None, False, 0, 2, -1, 0.5, 3601, 2**63, "", " ", "up_down", "x" * 201, [], ["1 g"], [1]]
    command |= data.draw(st.dictionaries(st.sampled_from([*fields, "other"]), st.sampled_from(values), max_size=1))
    try:
        accepted = bool(commands.parse_command(json.dumps(command).encode()))
    except commands.BadCommand:
        accepted = False
    assert validator("command").is_valid(command) == accepted


def test_the_pipelines_slow_procedures_and_other_stands():
    simulation = Simulation(scenario="idle").run(8)
    assert simulation.calibrate()["state"] == "done"
    assert wait(simulation, 8, tilt_rad=8 * ARCSEC_RAD).command("signs")["ok"]
    assert simulation.command("test_start", name="a", operators=["b"])["ok"]
    assert simulation.command("point", force=True)["ok"] and simulation.command("amend", point=1, void=True)["ok"]
    assert simulation.command("test_end")["ok"]
    check(announced(simulation))
    check(announced(simulation, stored=False)[::4])
    check(announced(Simulation(load_example("load_cell")).run(3)))
    cold = Simulation(demo_config({"calibration": {"loads": None, "responses": None}}))
    check(messages := announced(wait(cold, 6, thrust_N=0.6)))
    assert "notice" in kinds(messages)


async def test_the_services_clock_steps_and_losses(tmp_path, monkeypatch):
    with contextlib.closing(DataFolder(tmp_path)) as folder:
        service, messages = Service(demo_config(), folder, BrokerAccess("127.0.0.1", 0), True), []  # it is never run
        service.bus.listeners.append(lambda message: messages.append((message.topic, json.loads(message.text))))
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda: service.clock.origin_utc_s + 3600)
            service._heartbeat(0.0)
        service.pipeline.command(0.0, StallReport(until_s=0.4))
        monkeypatch.setattr(recorder, "MAX_BACKLOG_BYTES", -1)
        service.recorder.flush(0.5)
        service.recorder.flush(0.6)  # the backlog has no room for this one
        await service.recorder.close(1.0, True)
    check(messages)
    assert {"clock", "loss", "stall"} <= kinds(messages)


@pytest.fixture(scope="module")
def facility(tmp_path_factory):
    folder = tmp_path_factory.mktemp("facility")
    # An earlier run, for a gap and an expired raw file.
    DataFolder(folder / "a/data").close()
    simulated_run(folder / "a/data", duration_s=1)
    quick = {"storage": {"raw_retention": "0.01 s"}, "limits": {"delay": "1 s"}}
    with (
        Mosquitto(folder / "broker") as broker,
        LiveStand(folder / "a", patient(), quick, broker=broker) as first,
        LiveStand(folder / "b", patient(), {"name": "second"}, broker=broker) as second,
    ):
        yield first.ready(), second.ready()


def test_watch_and_subscribe_follow_both_stands(facility):
    address, seen = facility[0].broker_address, set()
    wanted = {(stand, topic) for stand in ("demo", "second") for topic in ("reading", "alarm/uncertainty")}
    for duration_s in (1, 5, 20):  # longer only on a loaded machine
        lines = invoke("watch", "--broker", address, "--duration", duration_s).out.splitlines()
        if wanted <= (seen := {(line["stand"], line["topic"]) for line in map(json.loads, lines)}):
            break
    assert wanted <= seen
    assert "name one with --stand" in invoke("note", "hello", "--broker", address).err
    with subscribe(address, silence_s=60) as messages:
        while wanted:
            wanted.discard(next(messages)[:2])


def test_the_documented_examples(facility, capsys):
    stand = facility[0]
    exec(examples("python.md")[-1].replace("127.0.0.1:1883", stand.broker_address), {})
    assert re.search(r"^-?0\.00\d\d N \(-0\.00\d\d to 0\.00\d\d\)$", capsys.readouterr().out, re.MULTILINE)
    exec(examples("mqtt.md")[0], {})
    for command in (examples("mqtt.md", "json")[0], re.search(r"-m '(.*)'", page_text("mqtt.md"))[1]):
        validator("command").validate(json.loads(command))
        stand.mqtt.publish(command)
    assert stand.mqtt.wait_for("reply", lambda reply: reply["id"] == "n1", since=0)["ok"]
    names = [*commands.MODELS, *EVENT_KINDS, *(f"THRUSTD_{flag.name.upper()}" for flag in _FLAGS)]
    assert not [name for name in names if f"`{name}`" not in page_text("mqtt.md")]
    assert not [name for name in Watched._fields if f"`{name}`" not in page_text("alarms.md")]


def test_every_message_of_the_real_daemon(facility):
    """This ends both daemons, so it is the facility's last test."""
    stand, other = facility
    other.kill()
    assert stand.command("note", text="hello")["ok"] and not stand.command("launch")["ok"]
    assert stand.command("import_calibration", **TABLE)["ok"]
    assert stand.command("calibrate", manual=True)["ok"] and stand.command("abort")["ok"]
    stand.rig.override(tilt_rad=4 * ARCSEC_RAD)
    stand.mqtt.state("alarm/inclination_drift", lambda alarm: alarm["latched"])
    alarm = {"alarm": "inclination_drift", "occurrence": 1}
    assert stand.command("ack", **alarm)["ok"] and not stand.command("reset", **alarm)["ok"]
    assert stand.command("zero")["ok"] and stand.command("reset", **alarm)["ok"]
    stand.rig.override(thrust_N=0.6)
    stand.mqtt.wait_for("reading", lambda reading: reading["efficiency"] and reading["thrust_N"] > 0.5)
    assert stand.command("test_start", name="a")["ok"] and stand.command("point")["ok"]
    assert stand.command("amend", point=1, label="b")["ok"]
    stand.rig.override(thrust_N=0.0)
    stand.mqtt.wait_for("reading", lambda reading: reading["valid"] and reading["thrust_N"] < 0.01)
    assert stand.command("zero")["result"]["revised_points"] == 1
    stand.rig.set_fault("flow", "unplugged")
    stand.mqtt.wait_for("status", lambda status: status["instruments"]["flow"]["state"] == "lost")
    stand.stop()
    stand.mqtt.state("status", lambda status: not status["online"])

    check(stand.mqtt.messages)
    check([("status", other.mqtt.newest["status"])])
    for online in stand.mqtt.on("status")[:2] + stand.mqtt.on("status")[-2:]:
        check([("status", online)])
    assert {f"{topic.split('/')[0]}.json" for topic in stand.mqtt.newest} == SCHEMAS.keys() - {
        "command.json",
        "shot.json",
    }
    assert kinds(stand.mqtt.messages) >= set(EVENT_KINDS) - {"notice", "clock", "loss", "stall", "burn", "pulse"}
