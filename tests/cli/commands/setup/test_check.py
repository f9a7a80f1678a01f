import asyncio
import contextlib
import gc
import json
import os
import re
import socket
from dataclasses import replace

import pytest
import serial
import tomli_w

from support.brokers import Mosquitto, free_port
from support.cli import invoke
from support.daemons import Emulated, patient
from thrustd.cli.simulation.demo import demo_config
from thrustd.core.errors import Refusal
from thrustd.daemon.checks import probe, storage
from thrustd.daemon.config.loading import load_config, load_example
from thrustd.daemon.store.folder import DataFolder
from thrustd.drivers.instruments.keysight_daq import KeysightDaq
from thrustd.drivers.instruments.labjack import LabJack


@pytest.fixture(scope="module")
def rig():
    rig = Emulated(demo_config())
    yield rig
    rig.stop()


def written(folder, config):
    (path := folder / "stand.toml").write_text(tomli_w.dumps(config.tables))
    return path


def here():
    return {"mqtt": {"embedded_port": 0}, "web": {"port": 0}, "storage": {"folder": "data", "min_free": "1 MB"}}


def emulated(folder, rig, *changes):
    return written(folder, demo_config(here(), patient(), {"instruments": rig.addresses}, *changes))


def unplugged(folder, *changes):
    """A stand whose one instrument refuses at once."""
    absent = {"instruments": {"daq": {"host": f"127.0.0.1:{free_port()}"}}}
    return written(folder, load_example("load_cell", here(), absent, *changes))


def check(path, *flags):
    outcome = invoke("check", path, "--json", *flags)
    found = json.loads(outcome.out)
    assert outcome.code == (0 if found["ok"] else 1)
    return found


def said(found, level):
    return {each["subject"]: each["message"] for each in found["findings"] if each["level"] == level}


def test_a_sound_stand_passes_with_its_values_and_is_left_as_it_was(tmp_path, rig, monkeypatch):
    switched = []
    monkeypatch.setattr(KeysightDaq, "set_output", lambda *arguments: switched.append(arguments))
    found = check(emulated(tmp_path, rig), "--duration", 2, "--thrust", "600 mN", "--trace", tmp_path / "wire")
    assert found["ok"], found["findings"]
    assert found["instruments"]["laser"]["identity"]["model"] == "ILD1420-10"
    shunt, laser, tilt = (found["channels"][name] for name in ("shunt", "laser", "tilt"))
    assert (shunt["mean"], shunt["unit"]) == (pytest.approx(19.1e-3, abs=0.5e-3), "V")
    assert shunt["rate_Hz"] == pytest.approx(20, rel=0.3)
    assert laser["sd"] == pytest.approx(0.4e-6, rel=0.2)
    assert tilt["mean"] == pytest.approx(3 * 4.848e-6, rel=0.05)
    lvdt = found["channels"]["lvdt"]
    assert (lvdt["raw_mean"], lvdt["raw_unit"]) == (pytest.approx(lvdt["mean"] / 100e-6), "V")
    assert found["budget"]["U_N"] == pytest.approx(7.08e-3, abs=0.02e-3)
    assert found["budget"]["limits"]["position_drift_m"] == pytest.approx(2.4e-6)

    wire = (tmp_path / "wire").read_text()
    assert "daq tx" in wire and "*IDN?" in wire
    assert not switched and "(@200" not in wire
    assert not (tmp_path / "data").exists()


def test_the_sheet_shows_channels_in_their_configured_units_and_questions_a_slip(tmp_path, rig):
    changes = {"channels": {"wall": {"unit": "degF"}, "laser": {"unit": "um"}}, "limits": {"uncertainty": "15 MN"}}
    sheet = invoke("check", emulated(tmp_path, rig, changes), "--duration", 1).out
    assert re.search(r"wall +295\.\d+ K +71\.6 degF .* 2 degF", sheet), sheet
    assert re.search(r"chamber_pressure .* 7\.5e-07 Torr .* 1\.9e-07 Torr", sheet), sheet
    assert re.search(r"laser .* (4999|5000)\.\d\d um .* 0\.25 um", sheet), sheet
    assert 'did you mean "15 mN"?' in sheet


@pytest.mark.parametrize(
    ("interval", "nplc", "warned"),
    [
        ("50 ms", 0.2, ["folds 60 Hz hum to 0.0 Hz", "an armature card has 5.8 days", "takes about 80 ms"]),
        ("100 ms", 0.2, ["folds 50 Hz hum to 0.0 Hz and 60 Hz hum", "an armature card has 12 days"]),
        ("400 ms", 1, []),
    ],
)
def test_a_scan_that_wears_its_card_or_aliases_the_mains_draws_warnings(tmp_path, interval, nplc, warned):
    channels = {str(number): {"nplc": nplc} for number in range(1001, 1007)}
    daq = {"card": None, "interval": interval, "channels": channels}
    found = check(written(tmp_path, load_example("vf6", {"instruments": {"daq": daq}})), "--offline")
    warnings = [each["message"] for each in found["findings"] if each["level"] == "warning"]
    assert found["ok"] and len(warnings) == len(warned)
    assert all(part in text for part, text in zip(warned, warnings, strict=True))


def test_each_failure_says_what_to_do_and_hides_no_other(tmp_path, rig):
    faults = {"flow": {"units": {"A": {"gas": "Kr"}}}, "inclinometer": {"port": str(tmp_path / "absent")}}
    with socket.create_server(("127.0.0.1", 0)) as page, serial.Serial(rig.addresses["laser"]["port"], exclusive=True):
        changes = {"instruments": faults, "web": {"port": page.getsockname()[1]}, "storage": {"min_free": "9 PB"}}
        outcome = invoke("check", emulated(tmp_path, rig, changes), "--duration", 1.5)
    assert outcome.code == 1
    failures = dict(line[8:].split(": ", 1) for line in outcome.out.splitlines() if line.startswith("FAILED"))
    assert set(failures) == {"instruments.flow", "instruments.inclinometer", "instruments.laser", "web", "storage"}
    assert "Xe" in failures["instruments.flow"] and "Kr" in failures["instruments.flow"]
    assert "thrustd ports" in failures["instruments.inclinometer"]
    assert "is in use" in failures["instruments.laser"]
    assert "web.port" in failures["web"] and "make room" in failures["storage"]
    assert "34980A" in outcome.out and "Position drift limit" in outcome.out


def test_no_instrument_is_opened_while_a_daemon_has_the_folder(tmp_path, monkeypatch):
    opened = []
    monkeypatch.setattr(LabJack, "open", opened.append)
    with contextlib.closing(DataFolder(tmp_path / "data")):
        found = check(unplugged(tmp_path))
    assert f"process {os.getpid()}" in said(found, "failure")["instruments"]
    assert not opened and found["budget"]


def test_no_daemon_starts_during_a_check(tmp_path):
    DataFolder(tmp_path).close()
    with storage.daemon_kept_out(tmp_path), pytest.raises(Refusal, match="is using the data folder"):
        DataFolder(tmp_path)
    DataFolder(tmp_path).close()


def test_a_services_configuration_leads_to_the_services_folder(tmp_path, monkeypatch):
    config = load_config(unplugged(tmp_path, {"storage": {"folder": None}}))
    assert storage.folder_in_use(config) == tmp_path / "thrustd-data" / "load_cell"
    monkeypatch.setattr(storage, "SERVICE_CONFIGS", tmp_path)
    assert str(storage.folder_in_use(config)) == "/var/lib/thrustd/stand"


def test_the_budget_is_of_the_calibration_in_force(tmp_path):
    path = unplugged(tmp_path, {"terms": {"linearity": "1 %"}, "limits": {"at_thrust": None}})
    assert "--thrust" in said(check(path), "warning")["calibration"]
    setup = load_config(path).setup
    with contextlib.closing(DataFolder(tmp_path / "data")) as folder:
        folder.persistent.adapt_to(setup)
        loads_N = (0.0, 1e6, 2e6, 3e6)
        table = {"loads_N": loads_N, "responses": (1.0, 1e6, 2e6, 3e6), "gain": None}
        folder.persistent.add(replace(setup.calibration, origin="measured", **table))
        folder.state.save(folder.persistent.saved())
    before = {file: file.read_bytes() for file in (tmp_path / "data").glob("state*")}
    found = check(path)
    assert found["budget"]["thrust_N"] == 3e6 and "measured" in said(found, "ok")["calibration"]
    assert "exceeds limits.uncertainty" in said(found, "warning")["limits"]
    assert {file: file.read_bytes() for file in (tmp_path / "data").glob("state*")} == before

    (tmp_path / "data" / "state.sqlite").write_bytes(b"damaged" * 100)
    assert "cannot be read" in said(check(path), "warning")["storage"]


def test_an_instrument_that_never_answers_is_given_up(tmp_path, monkeypatch):
    monkeypatch.setattr(probe, "OPEN_TIMEOUT_S", 0.1)
    monkeypatch.setattr(LabJack, "open", lambda _: asyncio.Event().wait())
    assert "no answer in time" in said(check(unplugged(tmp_path)), "failure")["instruments.daq"]


def test_the_broker_is_tried_with_its_login_and_certificate(tmp_path, monkeypatch):
    with Mosquitto(tmp_path / "broker", {"bay": "right"}, tls=True) as broker:
        login = {"embedded_port": None, "broker": broker.address, "username": "bay", "password_env": "BAY_PASSWORD"}

        def verdict(level, **changes):
            table = login | {"ca_file": str(broker.ca_file)} | changes
            return said(check(unplugged(tmp_path, {"mqtt": table})), level)["mqtt"]

        assert "BAY_PASSWORD is not set" in verdict("failure")
        monkeypatch.setenv("BAY_PASSWORD", "wrong")
        assert "check mqtt.username and the password" in verdict("failure")
        monkeypatch.setenv("BAY_PASSWORD", "right")
        assert "over TLS" in verdict("ok")
        assert "check mqtt.ca_file" in verdict("failure", ca_file=None, tls=True)
        assert "check that the broker is running" in verdict("failure", broker=f"127.0.0.1:{free_port()}")
    gc.collect()


def test_a_broker_on_the_embedded_ones_port_is_pointed_out(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        found = check(unplugged(tmp_path, {"mqtt": {"embedded_port": broker.port}}))
    assert f'mqtt.broker = "{broker.address}"' in said(found, "failure")["mqtt"]


def test_offline_validates_and_opens_nothing(tmp_path):
    path = unplugged(tmp_path)
    found = check(path, "--offline")
    assert found["ok"] and found["instruments"] == {} and found["budget"]["thrust_N"] == 2.6e6
    path.write_text(path.read_text().replace("thrust_band", "thrust_bend"))
    outcome = invoke("check", path, "--offline", "--json")
    assert (outcome.code, outcome.out) == (1, "") and "thrust_bend" in outcome.err


@pytest.mark.parametrize("flags", [("--duration", 0), ("--duration", "nan"), ("--offline", "--trace", "t")])
def test_flags_that_make_no_sense_are_refused(tmp_path, flags):
    outcome = invoke("check", unplugged(tmp_path), *flags)
    assert outcome.code == 1 and flags[0] in outcome.err
