import json
import weakref
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from thrustd.daemon.runtime import command_gate
from thrustd.daemon.runtime.command_gate import BURST, REMEMBER_S, CommandGate
from thrustd.daemon.runtime.message_bus import MessageBus


class Door:
    def __init__(self):
        self.bus, self.carried, self.replies = MessageBus(), [], []
        self.bus.listeners.append(lambda message: self.replies.append(message.payload))
        self.gate = CommandGate(self.bus, self._carry_out, lambda reply: self.bus.publish("reply", reply))

    def _carry_out(self, command):
        self.carried.append(command)
        self.bus.publish("reply", {"id": command.id, "command": command.command, "ok": True})

    def send(self, payload):
        self.gate.submit(payload if isinstance(payload, bytes) else json.dumps(payload).encode())
        return self.replies[-1]


@pytest.mark.parametrize(
    ("payload", "error", "command_id"),
    [
        (b"reset", "must be JSON", None),
        (b"\xff\xfe\x00", "must be JSON", None),
        (b"[" * 30_000, "must be JSON", None),
        (b" " * 40_000, "at most 32768 bytes", None),
        ([], "must be a JSON object", None),
        ({"command": "zero"}, "id: is missing", None),
        ({"id": "a", "command": "rest"}, "did you mean reset?", "a"),
        ({"id": 7, "command": "reset", "alarm": "x"}, "occurrence: is missing", 7),
        (
            {"id": "a", "command": "reset", "alarm": "x", "occurrence": True},
            "occurrence: should be a valid integer",
            "a",
        ),
        ({"id": "a", "command": "zero", "duration_s": float("nan")}, "duration_s:", "a"),
        ({"id": "a", "command": "zero", "report": "fault"}, "report: unknown key", "a"),
        ({"id": "a", "command": "note", "text": " "}, "must not be blank", "a"),
        ({"id": "a", "command": "note", "text": "\ud800"}, "text:", "a"),
    ],
)
def test_a_bad_command_gets_an_error_and_goes_no_further(payload, error, command_id):
    door = Door()
    reply = door.send(payload)
    assert (reply["ok"], reply["id"], door.carried) == (False, command_id, []) and error in reply["error"]


JSON = st.recursive(st.none() | st.booleans() | st.integers() | st.floats() | st.text("a µ\0"), st.lists, max_leaves=3)


@given(
    st.sampled_from(["ack", "note", "zero", "calibrate"]),
    st.dictionaries(st.sampled_from(["id", "text", "loads", "alarm"]), JSON),
)
def test_whatever_is_sent_gets_one_reply(name, fields):
    door = Door()
    door.send({"command": name, **fields})
    assert len(door.replies) == 1


def test_a_repeated_command_is_answered_again_but_done_once():
    door = Door()
    note = {"id": "1", "command": "note", "text": "once"}
    assert door.send(note) == door.send(note) and len(door.carried) == 1


def test_a_reply_is_kept_only_while_a_repeat_would_get_it(monkeypatch):
    class Payload(dict): ...  # which a weak reference can follow

    bus, clock = MessageBus(), SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(command_gate, "time", clock)
    gate, reply = CommandGate(bus, lambda command: None, print), Payload(id=1, command="point", ok=True)
    gate.submit(b'{"id": 1, "command": "point"}')
    bus.publish("reply", reply)
    kept, reply = weakref.ref(reply), None
    for number, (now_s, is_kept) in enumerate([(REMEMBER_S - 1, True), (REMEMBER_S + 1, False)], 2):
        clock.monotonic = lambda now_s=now_s: now_s
        gate.submit(b'{"id": %d, "command": "point"}' % number)
        assert (kept() is not None) == is_kept


def test_a_flood_of_one_kind_shuts_out_no_other():
    door = Door()
    for number in range(3 * int(BURST)):
        door.send({"id": number, "command": "note", "text": "flood"})
        door.send(b"nonsense")
    assert len(door.carried) < 2 * BURST and door.gate.over_limit > BURST
    assert door.send({"id": "x", "command": "ack", "alarm": "uncertainty", "occurrence": 1})["ok"]
