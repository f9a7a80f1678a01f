"""The door for operators' commands: limits, parsing, and protection against repeats."""

import time
from collections import OrderedDict
from collections.abc import Callable

from thrustd.daemon.pipeline.commands import (
    Amend,
    BadCommand,
    Calibrate,
    Command,
    EndTest,
    ImportCalibration,
    Note,
    Point,
    StartTest,
    Zero,
    parse_command,
)
from thrustd.daemon.pipeline.events import ReplyData, refusal_reply
from thrustd.daemon.pipeline.records import Json
from thrustd.daemon.runtime.message_bus import BusMessage, MessageBus

COMMANDS_PER_S, BURST = 20.0, 100.0
REMEMBERED_COMMANDS = 1000
REMEMBER_S = 600.0
# Doing these twice would change something; the others are judged afresh each time.
ONCE_ONLY = (Note, StartTest, EndTest, Amend, Zero, Point, Calibrate, ImportCalibration)


class _Allowance:
    def __init__(self) -> None:
        self._tokens, self._at_s = BURST, time.monotonic()

    def take(self) -> bool:
        now_s = time.monotonic()
        self._tokens, self._at_s = min(BURST, self._tokens + (now_s - self._at_s) * COMMANDS_PER_S), now_s
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True


class CommandGate:
    def __init__(
        self, bus: MessageBus, carry_out: Callable[[Command], None], refuse: Callable[[ReplyData], None]
    ) -> None:
        self._bus, self._carry_out, self._refuse = bus, carry_out, refuse
        # Apart, so that a flood of one kind cannot shut out an operator's other commands.
        self._allowances: dict[str, _Allowance] = {}
        self._seen: OrderedDict[str | int, tuple[float, Command, Json | None]] = OrderedDict()
        self.malformed = self.over_limit = 0
        bus.listeners.append(self._note_reply)

    def submit(self, payload: bytes) -> None:
        """Within the limits, every command gets one message on `reply`."""
        try:
            command = parse_command(payload)
        except BadCommand as bad:
            self.malformed += 1
            if self._allowed("malformed", bad.command_id):
                self._refuse(refusal_reply(bad.command_id, str(bad)))
            return
        self._forget_before(time.monotonic() - REMEMBER_S)
        _, earlier, reply = self._seen.get(command.id, (0.0, None, None))
        repeated = earlier == command
        if not self._allowed("repeated" if repeated else command.command, command.id):
            return
        if not repeated:
            if isinstance(command, ONCE_ONLY):
                self._seen[command.id] = (time.monotonic(), command, None)
                self._seen.move_to_end(command.id)
                if len(self._seen) > REMEMBERED_COMMANDS:
                    self._seen.popitem(last=False)
            self._carry_out(command)
        elif reply:
            self._bus.publish("reply", reply)

    def _forget_before(self, oldest_s: float) -> None:
        while self._seen and next(iter(self._seen.values()))[0] <= oldest_s:
            self._seen.popitem(last=False)

    def _allowed(self, kind: str, command_id: str | int | None) -> bool:
        if self._allowances.setdefault(kind, _Allowance()).take():
            return True
        self.over_limit += 1
        if self._allowances.setdefault("told", _Allowance()).take():
            error = f"too many commands: the limit is {COMMANDS_PER_S:.0f} a second of each kind"
            self._bus.publish("reply", dict(refusal_reply(command_id, error)))
        return False

    def _note_reply(self, message: BusMessage) -> None:
        if message.topic == "reply" and (seen := self._seen.get(message.payload["id"])):
            seen_s, command, reply = seen
            if reply is None and message.payload.get("command") == command.command:
                if message.payload["ok"]:
                    self._seen[command.id] = (seen_s, command, message.payload)
                else:
                    del self._seen[command.id]
