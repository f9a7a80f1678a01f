"""The installed commands, used as an engineer would, on both brokers."""

import json
import re
import subprocess
import threading

import pytest

from support.brokers import Mosquitto, require_program
from support.cli import invoke
from support.daemons import THRUSTD, LiveStand, patient
from thrustd.core.quantities.display import ARCSEC_RAD
from thrustd.daemon.pipeline.events import AlarmEvent
from thrustd.daemon.store.run import Run


def test_the_tilt_demo_as_mosquitto_sub_sees_it_and_as_it_replays(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker, (tmp_path / "heard").open("w") as heard:
        listening = [
            require_program("mosquitto_sub"),
            "-h",
            "127.0.0.1",
            "-p",
            str(broker.port),
            "-v",
            "-t",
            "thrustd/#",
        ]
        with subprocess.Popen(listening, stdout=heard) as subscriber:
            flags = f"--scenario tilt --duration 25 --http-port 0 --data-dir data --broker {broker.address}".split()
            demo = subprocess.run([THRUSTD, "demo", *flags], cwd=tmp_path, capture_output=True, text=True, timeout=200)
            status = invoke("status", "--broker", broker.address, "--json").json
            subscriber.terminate()
    assert demo.returncode == 0 and "INVALID: inclination_drift" in demo.stdout, demo.stderr
    lines = [line.split(" ", 1) for line in (tmp_path / "heard").read_text().splitlines()]
    readings = {body["t_s"]: body for topic, text in lines if topic.endswith("/reading") and (body := json.loads(text))}
    assert all(body["low_N"] < 0.6 < body["high_N"] for t_s, body in readings.items() if t_s >= 11)
    assert readings[13.0]["valid"] and readings[20.0]["high_N"] - readings[20.0]["low_N"] > 0.025
    assert readings[24.8]["reasons"] == ["inclination_drift"]
    latched = {name: alarm["active"] for name, alarm in status["alarms"].items() if alarm["latched"]}
    assert (latched, status["online"]) == ({"inclination_drift": False}, False)

    replay = invoke("replay", tmp_path / "data", "--out", tmp_path / "again.csv", "--json").json
    assert invoke("export", tmp_path / "data", "--out", tmp_path / "live.csv").code == 0
    assert (tmp_path / "again.csv").read_bytes() == (tmp_path / "live.csv").read_bytes()
    with Run(tmp_path / "data") as run:
        assert replay["alarms"] == [{"t_s": event.t_s, **event.data} for event in run.events([AlarmEvent])]


def test_a_campaign_from_the_command_line_survives_kill_9(tmp_path):
    two_weights = {"loads": ["40 g", "80 g"], "outputs": [["relay:2001"], ["relay:2002"]]}
    with LiveStand(tmp_path, patient(), {"calibration": {"weights": two_weights}}) as stand:

        def thrustd(*arguments, stdin=""):
            return invoke(*arguments, "--broker", stand.broker_address, stdin=stdin)

        stand.ready()
        assert "no stand named other" in thrustd("zero", "--stand", "other").err
        assert "in force is unchanged" in thrustd("calibrate", "--manual", "--repeats", "2", stdin="q\n").err
        calibration = thrustd("calibrate", "--json").json
        assert calibration["slope"] == pytest.approx(-0.68355, rel=3e-3)  # short steps, sampled on a busy machine
        stand.mqtt.wait_for("reading", lambda reading: reading["valid"])
        stand.rig.override(thrust_N=0.6, tilt_rad=3 * ARCSEC_RAD)
        stand.mqtt.state("alarm/inclination_drift", lambda alarm: alarm["latched"])
        assert "firing" in thrustd("zero").err and "condition holds" in thrustd("reset").err
        assert thrustd("ack", "inclination_drift").code == thrustd("note", "=A1").code == 0
        assert thrustd("point", "leaning", "--json").json["latched"] == ["inclination_drift"]
        stand.rig.override(tilt_rad=0.0)
        before = thrustd("status", "--json").json
        reset = {"id": "kept", "command": "reset", "alarm": "inclination_drift", "occurrence": 1}
        stand.mqtt.state("alarm/inclination_drift", lambda alarm: not alarm["active"])
        stand.mqtt.publish(reset, retain=True)
        assert thrustd("note", "after a retained reset").code == 0

        stand.kill()
        stand.start().first_reading(lambda reading: reading["reasons"] == ["inclination_drift"])
        after = thrustd("status", "--json").json
        alarm = after["alarms"]["inclination_drift"]
        assert (alarm["latched"], alarm["acknowledged"], alarm["occurrence"]) == (True, True, 1)
        assert after["zero_time"] == before["zero_time"] == calibration["time"]
        assert stand.mqtt.state("calibration", bool)["slope"] == calibration["slope"]
        assert "occurrence 1, not 2" in thrustd("reset", "inclination_drift", "--occurrence", "2").err
        assert thrustd("reset").code == 0
        stand.mqtt.wait_for("reading", lambda reading: reading["valid"])
        assert "ALARM" not in thrustd("status").out
        topics = {json.loads(line)["topic"] for line in thrustd("watch", "--duration", "2").out.splitlines()}
        assert topics >= {"reading", "status", "alarm/inclination_drift"}

        def shut_down():
            stand.mqtt.state("procedure", lambda step: step["state"] == "shut_down")
            stand.rig.override(thrust_N=0.0)

        (operator := threading.Thread(target=shut_down)).start()
        closed = thrustd("point", "--close")
        operator.join()
        assert "Shut the thruster down" in closed.err and "zeros before and after" in closed.out
        revised = [event["data"]["number"] for event in stand.mqtt.on("event") if event["kind"] == "revision"]
        stand.mqtt.state("status", lambda status: status["zero_time"] != after["zero_time"])
        assert revised == [1, 2] and re.search(r"Zero +\d.* old; the next is due in", thrustd("status").out)


def test_a_bad_configuration_is_refused_in_one_line_before_anything_is_made(tmp_path):
    (tmp_path / "stand.toml").write_text('format = 1\nnam = "x"\n')
    ended = subprocess.run([THRUSTD, "run", "stand.toml"], cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 1 and ended.stderr.startswith(
        "thrustd: stand.toml: nam: unknown key; did you mean name?"
    )
    assert [path.name for path in tmp_path.iterdir()] == ["stand.toml"]
