"""A real Mosquitto on a free loopback port."""

import contextlib
import getpass
import itertools
import os
import shutil
import socket
import subprocess
import time

import pytest

PORTS_EACH = 200
_FIRST_PORT = 12_000 + os.getpid() % 100 * PORTS_EACH
_PORTS = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + PORTS_EACH))


def require_program(name):
    """Its path. Outside CI, a test that needs a program which is not installed is skipped."""
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def free_port():
    """It stays free until it is used: the system hands out none so low, and nearby process ids have other ranges."""
    for port in itertools.islice(_PORTS, PORTS_EACH):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("no port is free")


def wait_until(condition, what="the condition", timeout_s=60.0):
    """Returns the condition's first true value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"timed out waiting for {what}"
        time.sleep(0.02)
    return value


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def make_certificate(folder):
    """A self-signed certificate for 127.0.0.1, and its key."""
    certificate, key = folder / "broker.crt", folder / "broker.key"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=broker"
    more = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([require_program("openssl"), *request.split(), *more], check=True, capture_output=True)
    return certificate, key


class Mosquitto:
    """With `logins` (name: password) nobody else is let in. With `tls`, `ca_file` is what clients must trust."""

    def __init__(self, folder, logins=None, tls=False, settings=""):
        folder.mkdir(parents=True, exist_ok=True)
        self.port, self.ca_file, self.process = free_port(), None, None
        self.address = f"127.0.0.1:{self.port}"
        lines = [f"user {getpass.getuser()}", "set_tcp_nodelay true", f"listener {self.port} 127.0.0.1", settings]
        lines.append(f"allow_anonymous {'false' if logins else 'true'}")
        if logins:
            passwords = folder / "passwords"
            passwords.write_text("".join(f"{name}:{password}\n" for name, password in logins.items()))
            passwords.chmod(0o600)
            subprocess.run([require_program("mosquitto_passwd"), "-U", passwords], check=True)
            lines.append(f"password_file {passwords}")
        if tls:
            self.ca_file, key = make_certificate(folder)
            lines += [f"certfile {self.ca_file}", f"keyfile {key}"]
        self._configuration = folder / "mosquitto.conf"
        self._configuration.write_text("\n".join(lines) + "\n")

    def start(self):
        """It keeps nothing from one start to the next."""
        command = [require_program("mosquitto"), "-c", self._configuration]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        wait_until(lambda: listening(self.port) or self.process.poll() is not None, "Mosquitto to listen")
        assert self.process.poll() is None, "Mosquitto did not start"

    def stop(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
