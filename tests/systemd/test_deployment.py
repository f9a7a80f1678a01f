"""One daemon as it is deployed: under a service manager's environment, on the Mosquitto example that ships."""

import contextlib
import getpass
import json
import os
import secrets
import shutil
import socket
import subprocess
import threading
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
import tomli_w

from support.brokers import Mosquitto, make_certificate, wait_until
from support.cli import invoke
from support.daemons import THRUSTD, Listener, LiveStand

pytestmark = pytest.mark.xdist_group("deployment")

SHIPPED = Path(__file__).resolve().parents[2] / "systemd" / "mosquitto"
PASSWORDS = {name: secrets.token_hex(12) for name in ("stand", "operator", "viewer")}
TOKEN = secrets.token_hex(16)


def shipped_broker(folder):
    """Only the folder, the port and the user differ from an installation."""
    broker = Mosquitto(folder, PASSWORDS)
    (folder / "passwords").rename(folder / "thrustd.passwords")
    (folder / "certs").mkdir()
    broker.ca_file, _ = make_certificate(folder / "certs")
    shutil.copy(SHIPPED / "thrustd.acl", folder)
    text = (SHIPPED / "thrustd.conf").read_text().replace("/etc/mosquitto", str(folder))
    text = text.replace("\nlistener 8883\n", f"\nlistener {broker.port} 127.0.0.1\n")
    assert "\nlistener 8883" not in text
    (folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{text}")
    return broker


@contextlib.contextmanager
def service_manager():
    """Yields its socket's name, and the lines that it has heard."""
    name, heard = f"thrustd-{secrets.token_hex(8)}", []
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{name}")

        def listen():
            while data := manager.recv(4096):
                heard.extend(data.decode().splitlines())

        (listening := threading.Thread(target=listen, daemon=True)).start()
        yield f"@{name}", heard
        manager.shutdown(socket.SHUT_RD)
        listening.join()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    with shipped_broker(folder / "mosquitto") as broker, service_manager() as (notify_socket, heard):
        (credential := folder / "mqtt-password").write_text(PASSWORDS["stand"] + "\n")
        credential.chmod(0o400)
        environment = os.environ | {
            "NOTIFY_SOCKET": notify_socket,
            "WATCHDOG_USEC": "800000",
            "STATE_DIRECTORY": str(folder / "stand" / "data"),
            "GAUGE_PASSWORD": PASSWORDS["viewer"],
            "PAGE_TOKEN": TOKEN,
        }
        changes = {
            "name": "stand",
            "measurement": {"zero_on_start": True, "zero_duration": "1 s"},
            "mqtt": {"username": "stand", "password_file": str(credential), "ca_file": str(broker.ca_file)},
            "web": {"token_env": "PAGE_TOKEN"},
            "storage": {"folder": None},
        }
        stand = LiveStand(
            folder / "stand",
            changes,
            broker=broker,
            example="load_cell",
            login=("operator", PASSWORDS["operator"]),
            environment=environment,
            wrapper=("sh", "-c", f'exec "$@" --trace {folder / "wire"}', "sh"),
        )
        # An instrument with a password of its own, which reads the stand's heartbeat back from the real broker.
        tables = tomllib.loads(stand.config_path.read_text())
        tables["instruments"]["gauge"] = {
            "driver": "mqtt",
            "broker": broker.address,
            "ca_file": str(broker.ca_file),
            "username": "viewer",
            "password_env": "GAUGE_PASSWORD",
            "channels": {"beat": {"topic": "thrustd/stand/status", "field": "t_s"}},
        }
        tables["channels"]["beat"] = {"source": "gauge.beat", "role": "log"}
        stand.config_path.write_text(tomli_w.dumps(tables))
        with stand:
            stand.mqtt.state("status", lambda status: status["online"] and status["instruments"]["gauge"]["samples"])
            yield SimpleNamespace(folder=folder, broker=broker, stand=stand, heard=heard, environment=environment)


def client(site, name):
    return contextlib.closing(Listener(site.broker.port, "stand", name, PASSWORDS[name], site.broker.ca_file))


def test_a_viewer_sees_everything_and_can_send_nothing(site):
    operator = site.stand.mqtt
    with client(site, "viewer") as viewer:
        assert viewer.wait_for("reading")["seq"]
        viewer.publish({"id": "by-viewer", "command": "note", "text": "hello"}).wait_for_publish(60)
        for each in (viewer, operator):
            each.client.publish("thrustd/stand/alarm/forged", "{}", qos=1, retain=True).wait_for_publish(60)
        assert operator.command("note", text="hello")["ok"]
    assert "by-viewer" not in [reply["id"] for reply in operator.on("reply")]
    assert not operator.on("alarm/forged")


def test_nobody_gets_in_without_a_login(site):
    outcome = invoke("status", "--broker", site.broker.address, "--ca-file", site.broker.ca_file)
    assert outcome.code == 1 and "check the user name and password" in outcome.err


def test_a_command_gets_in_with_a_password_and_only_to_a_broker_that_it_trusts(site, tmp_path):
    (secret := tmp_path / "secret").write_text(PASSWORDS["operator"] + "\n")
    where = "--broker", site.broker.address, "--username", "operator"
    trust, password = ("--ca-file", site.broker.ca_file), ("--password-file", secret)
    assert invoke("note", "let in", *where, *trust, *password, "--json").json["ok"]
    assert "check the user name and password" in invoke("status", *where, *trust).err
    assert "CERTIFICATE_VERIFY_FAILED" in invoke("status", *where, *password, "--tls").err


def checked(site, changes):
    """A copy of the configuration, with a data folder of its own."""
    tables = tomllib.loads(site.stand.config_path.read_text())
    (path := site.folder / "copy.toml").write_text(tomli_w.dumps(tables | changes))
    found = json.loads(invoke("check", path, "--json", "--duration", 0.1).out)
    return found, {each["subject"]: each["message"] for each in found["findings"] if each["level"] == "failure"}


def test_check_leaves_alone_a_daemon_that_only_the_broker_knows_of(site):
    found, failures = checked(site, {})
    assert "a daemon of the stand stand is online" in failures["instruments"]
    assert found["instruments"] == {}


def test_check_finds_a_stand_that_the_acl_would_silence(site):

    lone = {
        "name": "unlisted",
        "instruments": {"daq": {"driver": "keyence_il", "port": str(site.folder / "absent")}},
        "channels": {"cell": {"source": "daq.amp0", "role": "signal", "scale": "1 N/m", "uncertainty": "1 N"}},
        "terms": site.stand.config.tables["terms"] | {"shunt_calibration": "0 %"},
    }
    assert "let this login read and write thrustd/unlisted/#" in checked(site, lone)[1]["mqtt"]


def test_a_second_daemon_on_the_folder_is_refused(site):
    command = [THRUSTD, "run", site.stand.config_path]
    second = subprocess.run(command, env=site.environment, capture_output=True, text=True, timeout=120, check=False)
    assert second.returncode == 1
    assert f"another thrustd (process {site.stand.process.pid}) is using the data folder" in second.stderr
    assert site.stand.mqtt.wait_for("status")["online"]


def test_systemd_is_kept_informed_through_a_lost_instrument_and_no_secret_is_left_anywhere(site):
    stand, heard = site.stand, site.heard
    assert heard.count("READY=1") == 1
    stand.rig.set_fault("daq", "unplugged")
    fed = wait_until(lambda: "not connected: daq" in " ".join(heard[-4:]) and heard.count("WATCHDOG=1"))
    wait_until(lambda: heard.count("WATCHDOG=1") > fed + 2, "the watchdog to be fed")
    assert stand.stop() == 0
    wait_until(lambda: "STOPPING=1" in heard)

    assert invoke("export", stand.data, "--out", site.folder / "export.csv").code == 0
    stored = b"".join(path.read_bytes() for path in stand.data.rglob("*") if path.is_file())
    assert b"GAUGE_PASSWORD" in stored, "the search must be able to see the stored configuration"
    wire = (site.folder / "wire").read_bytes()
    assert b"gauge rx" in wire and b"<secret>" not in wire
    elsewhere = stand.log + json.dumps([stand.mqtt.messages, heard]) + (site.folder / "export.csv").read_text()
    for secret in (*PASSWORDS.values(), TOKEN):
        assert secret.encode() not in stored + wire + elsewhere.encode()
