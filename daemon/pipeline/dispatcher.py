"""Carries out commands, one procedure at a time. A command that is refused changes nothing."""

from typing import assert_never

from thrustd.core.calibration.signs import find_signs
from thrustd.core.errors import Refusal
from thrustd.core.measurement.estimator import Measurement
from thrustd.daemon.pipeline import commands, weights
from thrustd.daemon.pipeline.commands import Command, Report
from thrustd.daemon.pipeline.events import CommandEvent, NoteEvent, NoticeEvent, ProcedureState, ReplyData, ReplyEvent
from thrustd.daemon.pipeline.named_tests import end_test, start_test
from thrustd.daemon.pipeline.points import amend_point
from thrustd.daemon.pipeline.procedures.calibrate import Calibrating, import_calibration
from thrustd.daemon.pipeline.procedures.context import Context
from thrustd.daemon.pipeline.procedures.point import ClosedPointTaking, PointTaking
from thrustd.daemon.pipeline.procedures.procedure import Procedure
from thrustd.daemon.pipeline.procedures.zero import Zeroing
from thrustd.daemon.pipeline.records import SCHEMA, Json, iso_time

ZERO_ON_START = commands.Zero(id="zero-on-start", command="zero")
MAX_WAITING_FOR_ZERO = 20
ERROR_ALARM = "internal_error"


def _is_first_zero(procedure: Procedure | None) -> bool:
    return isinstance(procedure, Zeroing) and procedure.command is ZERO_ON_START


class CommandDispatcher:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.procedure: Procedure | None = None
        self._observing = False
        # Commands whose replies wait: for the procedure's end, or for the service's report on the weights.
        self._awaiting_result: list[Command] = []
        self._awaiting_release: Command | None = None
        # A zero that was lost is for the operator to replace: the thruster may be firing.
        had_zero = context.estimator.baseline or context.persistent.zero_dropped
        self._zero_on_start = context.setup.zero_on_start and not had_zero

    def handle(self, command: Command | Report) -> None:
        if isinstance(command, Report):
            self._take_report(command)
            return
        self._context.emit(CommandEvent(self._context.now_s, command.model_dump()))
        try:
            result = self._carry_out(command)
        except Exception as error:
            result = self._as_refusal(error, command.command)
        if result is not None:
            self._reply(command, result)

    def observe(self, measurement: Measurement, reasons: list[str]) -> None:
        if self._zero_on_start:
            self._start_first_zero(measurement)
        if self.procedure is None:
            weights.look_for_hand_weights(self._context, measurement)
            return
        procedure, self._observing = self.procedure, True
        try:
            outcome: Json | Refusal | None = procedure.observe(measurement, reasons)
        except Exception as error:
            outcome = self._as_refusal(error, procedure.kind)
        self._observing = False
        if outcome is not None:
            self._finish(outcome)

    def alarm_tripped(self, name: str) -> None:
        spoils_calibration = name != "uncertainty" and name in self._context.alarms.invalidating
        if spoils_calibration and isinstance(self.procedure, Calibrating):
            self.procedure.spoilt = Refusal(f"the alarm {name} tripped")
            if not self._observing:  # else its own adoption tripped the alarm, and it ends by itself
                self._finish(self.procedure.spoilt)

    def _as_refusal(self, error: Exception, command: str) -> Refusal:
        """After a bug, measuring goes on. The work may be half done, so an alarm makes the readings invalid."""
        if isinstance(error, Refusal):
            return error
        cause = f"The {command} command met an error in thrustd ({error!r:.200}), and may be half done"
        for active in (True, False):
            self._context.alarms.report(ERROR_ALARM, self._context.now_s, active, f"{cause}: restart the daemon")
        return Refusal(f"thrustd met an error of its own ({error!r:.200}); see the alarm {ERROR_ALARM}")

    def _carry_out(self, command: Command) -> Json | Refusal | None:
        """The result, or None if it comes later."""
        context = self._context
        match command:
            case commands.Ack():
                context.alarms.acknowledge(command.alarm, command.occurrence, command.operator)
            case commands.Reset():
                context.alarms.reset(command.alarm, command.occurrence)
            case commands.Shelve():
                until_utc_s = context.utc_s + command.duration_s if command.duration_s else None
                context.alarms.shelve(command.alarm, until_utc_s, command.operator)
                return {"shelved_until": iso_time(until_utc_s)}
            case commands.Note():
                context.emit(NoteEvent(context.now_s, {"text": command.text, "operator": command.operator}))
            case commands.StartTest():
                return start_test(context, command)
            case commands.EndTest():
                return end_test(context, command)
            case commands.Amend():
                return amend_point(context, command)
            case commands.Confirm():
                self._confirm(command)
            case commands.Repeat():
                if not isinstance(self.procedure, Calibrating) or self.procedure.id != command.procedure:
                    raise Refusal("that calibration is not under way")
                self.procedure.repeat(command.step)
            case commands.Abort():
                self._abort(command)
            case commands.Zero() | commands.Point():
                self._average(command)
                return None
            case commands.Calibrate():
                return self._calibrate(command)
            case commands.ImportCalibration():
                self._require_idle()
                return import_calibration(context, command)
            case commands.WeightsOff():
                return self._weights_off(command)
            case commands.Signs():
                return self._signs()
            case _:
                assert_never(command)
        return {}

    def _take_report(self, report: Report) -> None:
        context, procedure = self._context, self.procedure
        match report:
            case commands.FaultReport():
                context.alarms.report(report.alarm, context.now_s, report.active, report.cause, report.parts)
            case commands.StoppingReport() if procedure:
                self._finish(Refusal("the daemon is stopping"))
            case commands.WeightsOffReport():
                # A release that was asked for earlier says nothing of the calibration that has begun since.
                if report.error or not isinstance(procedure, Calibrating):
                    weights.conclude(context, are_off=report.error is None)
                if waiting := self._awaiting_release:
                    self._awaiting_release = None
                    self._reply(waiting, {} if report.error is None else Refusal(report.error))
            case commands.SwitchedReport() if isinstance(procedure, Calibrating) and procedure.id == report.procedure:
                self._take_switch(procedure, report)

    def _take_switch(self, calibrating: Calibrating, report: commands.SwitchedReport) -> None:
        if not calibrating.automatic:  # an earlier calibration had the same id
            return
        if report.error is not None:
            self._finish(Refusal(f"a weight could not be switched: {report.error}"))
            return
        try:
            calibrating.confirm(report.step)
        except Refusal as refusal:
            self._finish(Refusal(f"the weights were switched out of turn: {refusal}"))

    def _start_first_zero(self, measurement: Measurement) -> None:
        context = self._context
        current = context.setup.index_of("discharge_current")
        if measurement.missing or (current >= 0 and measurement.firing is None):
            return
        self._zero_on_start = False
        try:
            self._require_idle()
            self._begin(Zeroing(context, ZERO_ON_START, measurement, already_quiet=True))
        except Exception as error:
            self._tell_of_no_first_zero(self._as_refusal(error, ZERO_ON_START.command))

    def _tell_of_no_first_zero(self, refusal: Refusal) -> None:
        """It is not tried again, as the thruster may be firing by then."""
        self._context.emit(NoticeEvent(self._context.now_s, {"text": f"No zero was taken at the start: {refusal}"}))

    def _reply(self, command: Command, outcome: Json | Refusal) -> None:
        reply: ReplyData = {"schema": SCHEMA, "id": command.id, "command": command.command, "ok": True}
        if isinstance(outcome, Refusal):
            reply["ok"], reply["error"] = False, str(outcome)
        else:
            reply["result"] = outcome
        self._context.emit(ReplyEvent(self._context.now_s, reply))

    def _require_idle(self) -> None:
        if self.procedure:
            started = f", started by {self.procedure.operator}" if self.procedure.operator else ""
            raise Refusal(f"a {self.procedure.kind} procedure is under way{started}: wait for it, or abort it")
        if self._context.persistent.weights.may_be_on or self._awaiting_release:
            raise Refusal("a calibration weight may still be on: take it off, and run thrustd calibrate --weights-off")

    def _begin(self, procedure: Procedure, state: ProcedureState = "averaging") -> None:
        self.procedure = procedure
        self._zero_on_start = False
        procedure.announce(state)

    def _finish(self, outcome: Json | Refusal) -> None:
        procedure, self.procedure = self.procedure, None
        assert procedure is not None
        if isinstance(outcome, Refusal):
            outcome = procedure.failed(outcome)
            if _is_first_zero(procedure):
                self._tell_of_no_first_zero(outcome)
        procedure.announce("failed" if isinstance(outcome, Refusal) else "done", outcome)
        if isinstance(procedure, Calibrating):
            weights.calibration_ended(self._context, procedure)
        while self._awaiting_result:
            self._reply(self._awaiting_result.pop(0), outcome)

    def _average(self, command: commands.Zero | commands.Point) -> None:
        # Whoever asks for a zero during the one at start-up gets that one.
        starting_up = _is_first_zero(self.procedure)
        joins = starting_up and isinstance(command, commands.Zero) and len(self._awaiting_result) < MAX_WAITING_FOR_ZERO
        if not joins:
            self._require_idle()
            measurement = self._context.measure()
            if isinstance(command, commands.Zero):
                self._begin(Zeroing(self._context, command, measurement))
            else:
                self._begin((ClosedPointTaking if command.close else PointTaking)(self._context, command, measurement))
        self._awaiting_result.append(command)

    def _calibrate(self, command: commands.Calibrate) -> Json:
        self._require_idle()
        calibrating = Calibrating(self._context, command, self._context.measure())
        weights.calibration_begins(self._context, calibrating)
        self._begin(calibrating, "waiting")
        return dict(calibrating.progress())

    def _confirm(self, command: commands.Confirm) -> None:
        if not isinstance(self.procedure, Calibrating | ClosedPointTaking) or self.procedure.id != command.procedure:
            raise Refusal("that calibration or point is not under way")
        if isinstance(self.procedure, Calibrating) and self.procedure.automatic:
            raise Refusal("this calibration switches its own weights")
        self.procedure.confirm(command.step)

    def _abort(self, command: commands.Abort) -> None:
        if not self.procedure or command.procedure not in (None, self.procedure.id):
            raise Refusal("no such procedure is under way")
        self._finish(Refusal("it was aborted"))

    def _weights_off(self, command: commands.WeightsOff) -> Json | None:
        context = self._context
        if self.procedure:
            raise Refusal(f"a {self.procedure.kind} procedure is under way: abort it first")
        if self._awaiting_release:
            raise Refusal("the weights are being switched off already")
        if context.setup.weights.switch_instrument and not context.persistent.weights.by_hand_N:
            self._awaiting_release = command
            weights.release(context)
            return None
        if not context.persistent.weights.may_be_on:
            raise Refusal("the configuration enables no switched weights")
        # They cannot be switched, so the operator's word is all there is.
        weights.conclude(context, are_off=True)
        return {}

    def _signs(self) -> Json:
        context = self._context
        self._require_idle()
        measurement = context.measure()
        context.require_sensors(measurement)
        context.require_thruster_off(measurement)
        if context.estimator.baseline is None or context.calibration is None:
            raise Refusal("calibrate and zero first")
        if measurement.unsettled:
            raise Refusal("the stand has not settled yet")
        return find_signs(context.estimator, measurement)
