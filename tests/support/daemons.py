"""The installed daemon as a real process, against emulators that the test steers."""

import asyncio
import contextlib
import itertools
import json
import signal
import subprocess
import sys
import threading
from pathlib import Path

import paho.mqtt.client as paho
import tomli_w

from thrustd.cli.simulation.demo import THRUST_N, demo_config
from thrustd.cli.simulation.rig_spec import rig_spec
from thrustd.daemon.config.loading import load_example
from thrustd.drivers.clock import Clock
from thrustd.drivers.simulator.rig import Rig

from .brokers import free_port, wait_until
from .runs import BRISK

THRUSTD = Path(sys.executable).with_name("thrustd")


def patient(instruments=("daq", "laser", "inclinometer", "flow")):
    """Changes by which a stall of the emulators is no fault of these instruments, by default the demo's."""
    return {"instruments": {name: {"timeout": "5 s", "stale_after": "30 s"} for name in instruments}}


class Listener:
    """An independent MQTT client that keeps what one stand publishes, and finds the broker again by itself."""

    def __init__(self, port, stand="demo", username=None, password=None, ca_file=None, on_message=None):
        self.messages, self.newest = [], {}
        self._prefix, self._ids, self._also = f"thrustd/{stand}/", itertools.count(1), on_message
        self.subscribed = threading.Event()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        if username:
            self.client.username_pw_set(username, password)
        if ca_file:
            self.client.tls_set(str(ca_file))
        self.client.on_connect = lambda client, *_: client.subscribe(self._prefix + "#", 1)
        self.client.on_subscribe = lambda *_: self.subscribed.set()
        self.client.on_disconnect = lambda *_: self.subscribed.clear()
        self.client.on_message = self._take
        self.client.reconnect_delay_set(0.1, 0.2)
        self.client.connect_async("127.0.0.1", port)
        self.client.loop_start()

    def _take(self, _client, _data, message):
        topic = message.topic.removeprefix(self._prefix)
        if topic != "command" and message.payload:
            self.newest[topic] = payload = json.loads(message.payload)
            if self._also:
                self._also(topic, payload)
            self.messages.append((topic, payload))

    def on(self, topic):
        return [payload for each, payload in list(self.messages) if each == topic]

    def wait_for(self, topic, condition=lambda payload: True, since=None, timeout_s=60.0):
        """The first such message from now on, or from the position `since` in `messages`."""
        position = len(self.messages) if since is None else since

        def found():
            nonlocal position
            start, position = position, len(self.messages)
            return next(
                (body for each, body in self.messages[start:position] if each == topic and condition(body)), None
            )

        try:
            return wait_until(found, topic, timeout_s)
        except AssertionError as error:
            raise AssertionError(f"{error}; the newest is {self.newest.get(topic)}") from None

    def state(self, topic, condition):
        """Wait until the newest message on a topic meets the condition."""
        since = len(self.messages)
        newest = self.newest.get(topic)
        return newest if newest and condition(newest) else self.wait_for(topic, condition, since)

    def publish(self, payload, retain=False):
        assert self.subscribed.wait(60)
        text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        return self.client.publish(self._prefix + "command", text, qos=1, retain=retain)

    def command(self, command, **arguments):
        """Send it and return the reply."""
        since, command_id = len(self.messages), f"test-{id(self)}-{next(self._ids)}"
        self.publish({"id": command_id, "command": command, **arguments})
        return self.wait_for("reply", lambda reply: reply["id"] == command_id, since)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()
        with contextlib.suppress(ValueError):  # paho 2.1 raises, but only after closing them
            self.client.reinitialise()  # paho closes its wake-up sockets only here


class Emulated:
    """The simulated stand's process, steered from ordinary code."""

    def __init__(self, config, scenario="idle", thrust_N=None):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._rig = self._do(Rig.start(rig_spec(config, scenario, 1, thrust_N)))
        self.addresses, self.pid = self._rig.addresses, self._rig.pid

    def _do(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def begin(self):
        self._do(self._rig.begin(Clock()))

    def override(self, **changes):
        self._do(self._rig.override(**changes))

    def set_fault(self, instrument, fault):
        self._do(self._rig.set_fault(instrument, fault))

    def stop(self):
        self._do(self._rig.stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


class LiveStand:
    """`thrustd run` on the demo's configuration (or a shipped `example`), with `changes` to its tables.

    The thruster stays off until the test says `stand.rig.override(thrust_N=0.6)`. With no `broker` (a Mosquitto),
    the embedded one is used. Entering starts the daemon; `ready` waits for its first valid reading.
    """

    def __init__(self, folder, *changes, broker=None, example=None, login=None, environment=None, wrapper=()):
        folder.mkdir(parents=True, exist_ok=True)
        self.data, self.config_path, self.log_path = folder / "data", folder / "stand.toml", folder / "daemon.log"
        self.mqtt_port, self.http_port = broker.port if broker else free_port(), free_port()
        self.broker_address, self.url = f"127.0.0.1:{self.mqtt_port}", f"http://127.0.0.1:{self.http_port}/"
        here = {
            "mqtt": {"broker": broker.address} if broker else {"embedded_port": self.mqtt_port},
            "web": {"port": self.http_port},
            "storage": {"folder": "data", "min_free": "1 MB"},
        }

        def load(*more):
            return (
                load_example(example, here, *changes, *more) if example else demo_config(BRISK, here, *changes, *more)
            )

        self.rig = Emulated(load(), thrust_N=None if example else THRUST_N)
        self.config = load({"instruments": self.rig.addresses})
        self.config_path.write_text(tomli_w.dumps(self.config.tables))
        self.process, self._environment, self._wrapper = None, environment, wrapper
        self.mqtt = Listener(
            self.mqtt_port, self.config.document.name, *(login or (None, None)), broker and broker.ca_file
        )
        self.command = self.mqtt.command

    def start(self):
        self.started_at = len(self.mqtt.messages)
        with self.log_path.open("a") as log:
            command = [*self._wrapper, THRUSTD, "run", self.config_path]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=self._environment)
        return self

    def first_reading(self, condition=lambda reading: True):
        """Of the present process, or later."""
        try:
            return self.mqtt.wait_for("reading", condition, self.started_at, timeout_s=120)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.log}") from None

    def ready(self):
        self.first_reading(lambda reading: reading["valid"])
        return self

    def stop(self, number=signal.SIGTERM):
        """Returns the exit status."""
        self.process.send_signal(number)
        return self.process.wait(30)

    def kill(self):
        self.stop(signal.SIGKILL)
        self.mqtt.state("status", lambda status: not status["online"])

    @property
    def log(self):
        return self.log_path.read_text()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        if self.process:
            self.stop(signal.SIGKILL)
        self.mqtt.close()
        self.rig.stop()
