import contextlib
import json
import logging
import math
import os
import re
import socket
import subprocess
import tomllib
from pathlib import Path
from unittest import mock

import pytest

from support.brokers import free_port, wait_until
from support.cli import invoke
from support.daemons import THRUSTD, Listener
from thrustd.cli.simulation.rehearsal import Plan, own_ports, rehearsal_config
from thrustd.cli.simulation.rig_spec import stand_spec
from thrustd.cli.simulation.stage import screen
from thrustd.cli.simulation.steering import Steering
from thrustd.core.errors import Refusal
from thrustd.daemon.config.loading import load_example
from thrustd.daemon.runtime.launch import data_folder_of
from thrustd.drivers.simulator.rig import Rig


@contextlib.contextmanager
def emulating(folder, *arguments):
    """Yields the process, and a function that waits for a pattern on its screen."""
    with (folder / "screen").open("w") as out:
        process = subprocess.Popen(
            [THRUSTD, "emulate", *arguments],
            stdin=subprocess.PIPE,
            stdout=out,
            stderr=out,
            cwd=folder,
            env=os.environ | {"TMPDIR": str(folder)},
            bufsize=0,
        )

    def shown(pattern):
        def found():
            ended, text = process.poll() is not None, (folder / "screen").read_text()
            match = re.search(pattern, text)
            assert match or not ended, text
            return match

        return wait_until(found, pattern, 120)

    with process:
        try:
            yield process, shown
        finally:
            process.kill()


@pytest.fixture
def real(tmp_path):
    """A new user's file, whose instrument and broker are ports that nobody may call."""
    with socket.create_server(("127.0.0.1", 0)) as hardware:
        address = f"127.0.0.1:{hardware.getsockname()[1]}"
        invoke("init", "load_cell", "--name", "bay", "--out", path := tmp_path / "bay.toml")
        text = path.read_text().replace('"labjack.example"', f'"{address}"\nstale_after = "30 s"\ntimeout = "5 s"')
        login = 'username = "bay"\npassword_file = "absent"'
        path.write_text(f'{text}\n[mqtt]\nbroker = "{address}"\n{login}\n[storage]\nfolder = "real-data"\n')
        yield path
        hardware.setblocking(False)
        with pytest.raises(BlockingIOError):
            hardware.accept()
    assert not (tmp_path / "real-data").exists()


def test_a_new_stand_is_calibrated_and_fired_without_touching_the_real_one(tmp_path, real):
    with emulating(tmp_path, real) as (process, shown):
        port, stand = shown(r"THRUSTD_BROKER=127.0.0.1:(\d+) THRUSTD_STAND=(\S+)").groups()
        assert stand == "bay-rehearsal"
        with contextlib.closing(Listener(int(port), stand)) as mqtt:
            mqtt.wait_for("reading", lambda reading: set(reading["reasons"]) == {"no_calibration", "no_baseline"})
            since = len(mqtt.messages)
            mqtt.publish({"id": "c", "command": "calibrate", "loads": ["1400 kN", "2800 kN"], "duration_s": 0.5})
            for step, hung in enumerate(["No weight", "1.4 MN", "2.8 MN", "2.8 MN", "1.4 MN", "No weight"], 1):
                mqtt.wait_for(
                    "procedure", lambda now, step=step: now["state"] == "waiting" and now["step"] == step, since
                )
                if step == 2:
                    process.stdin.write(shown(r'type "(weight 1.4 MN)" here')[1].encode() + b"\nweight auto\n")
                if step > 1:
                    shown(rf"{hung} hangs(?![\s\S]*hangs)")
                assert mqtt.command("confirm", procedure="c", step=step)["ok"]
            done = mqtt.wait_for("procedure", lambda now: now["state"] in ("done", "failed"), since)
            assert done["result"]["slope"] == pytest.approx(1, abs=0.005)

            process.stdin.write(b"thrust lots\nthrust 2000 kN\n")
            reading = mqtt.wait_for("reading", lambda now: now["valid"] and now["thrust_N"] > 1e6 and now["U_N"] < 2e4)
            assert reading["low_N"] < 2e6 < reading["high_N"]
            process.stdin.write(b"fault daq unplugged\n")
            mqtt.state("status", lambda status: status["instruments"]["daq"]["state"] == "lost")
        process.stdin.write(b"quit\n")
        assert process.wait(30) == 0
        assert Path(shown(r"thrustd report (\S+)")[1], "state.sqlite").exists()


def test_emulators_alone_serve_check_and_take_their_file_with_them(tmp_path, real):
    with emulating(tmp_path, real, "--out", "trial.toml") as (process, shown):
        process.stdin.write(b"thrust 2000 kN\n")
        process.stdin.close()
        shown("true thrust is 2 MN")
        assert tomllib.loads((tmp_path / "trial.toml").read_text())["name"] == "bay-rehearsal"
        found = json.loads(invoke("check", tmp_path / "trial.toml", "--duration", 1, "--json").out)
        assert found["ok"], found["findings"]
        assert sum(cell["mean"] for cell in found["channels"].values()) == pytest.approx(2e6, rel=0.02)
        process.terminate()
        assert process.wait(30) == 0
    assert not (tmp_path / "trial.toml").exists()


def test_out_overwrites_nothing(real):
    outcome = invoke("emulate", real, "--out", real)
    assert outcome.code == 1 and "exists already" in outcome.err


def test_the_service_managers_folder_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "real"))
    config = rehearsal_config(load_example("load_cell"), {"daq": {"host": "127.0.0.1:9"}}, tmp_path / "own", (0, 0))
    assert data_folder_of(config) == tmp_path / "own"
    assert config.document.description.startswith("REHEARSAL")


def test_an_emulator_that_leaves_the_real_address_in_place_is_refused(tmp_path):
    with pytest.raises(Refusal, match=r"instruments\.daq: .* the real one would be used"):
        rehearsal_config(load_example("load_cell"), {"daq": {"stream_port": 9}}, tmp_path, (0, 0))


def test_the_real_stands_ports_are_kept_free():
    port = free_port()
    real = load_example("load_cell", {"mqtt": {"embedded_port": port}})
    assert len({port, *own_ports(real, Plan())}) == 3
    with pytest.raises(Refusal, match="kept for the real stand"):
        own_ports(real, Plan(http_port=port))


async def steered(line):
    config, rig = load_example("vf6"), mock.create_autospec(Rig, instance=True)
    await Steering(rig, config, stand_spec(config), lambda: None).obey(line)
    return rig


def test_the_help_offers_weight_auto_only_where_a_daemon_is_followed():
    config = load_example("vf6")
    steering = Steering(mock.create_autospec(Rig, instance=True), config, stand_spec(config), lambda: None)
    assert "weight auto" not in steering.help()
    steering.watch([])
    assert "\n  weight auto " in steering.help()


@pytest.mark.parametrize(
    ("line", "changes"),
    [
        ("weight 10 g\n", {"weight_N": 0.0981}),
        ('Thrust "600 mN"  # ignition', {"thrust_N": 0.6}),
        ("thrust off", {"thrust_N": 0}),
        ("weight 0 g", {"weight_N": None}),
        ("tilt -4 arcsec", {"tilt_rad": -math.radians(4 / 3600)}),
        ("creep 5um", {"null_offset_m": 5e-6}),
    ],
)
async def test_typed_lines_reach_the_stand_in_si(line, changes):
    assert (await steered(line)).override.call_args.kwargs == pytest.approx(changes)


@pytest.mark.parametrize(
    "line",
    [
        *("thrust", "thrust 600", "thrust 10 g", "thrust -1 mN", "thrust 1e300 N", "tilt 90 deg", "weight auto"),
        *("fault daq", "fault daq melted", "\x1b[2J", "thrust 1 mN" + " " * 300),
    ],
)
async def test_a_wrong_line_is_answered_and_changes_nothing(line, caplog):
    with caplog.at_level(logging.INFO, screen.name):
        rig = await steered(line)
    assert not rig.method_calls
    assert caplog.messages[0].startswith("??") and caplog.messages[0].isprintable()
