"""Runs one step with its fault or race, and passes everything that happened to the judges."""

import hashlib
from collections import Counter
from dataclasses import replace
from typing import ClassVar

from hypothesis.stateful import RuleBasedStateMachine

from tests.simulation.actors import KEY_REFUSALS, Actors
from tests.simulation.aws import LASTING_FAULTS, WRITES
from tests.simulation.judge import Judge
from tests.simulation.key_model import KeyModel
from tests.simulation.reports import check_change_is_logged, check_reports
from tests.simulation.steps import (
    KEYS,
    AddList,
    Admin,
    Command,
    Doctor,
    Fault,
    Import,
    OlderCommand,
    Race,
    ScheduledRun,
)
from tests.simulation.system import key_document
from tests.simulation.table import has_events_waiting, moduli_stored_for, state_in

DAY = 86_400
BY_THE_OPERATOR = (Command, Import, AddList, OlderCommand, Admin)
COMMAND_SECONDS = 2  # Haiilo's timestamps have whole seconds, so keep commands apart from events.


class Simulation(RuleBasedStateMachine):
    system = None  # Whoever runs the simulation puts a running System here.
    counts: ClassVar = Counter()

    def __init__(self):
        super().__init__()
        self.system.reset(KEY_STALE_SECONDS=DAY)
        self.system.on_download = self._on_download
        self.actors, self.judge, self.key_model = Actors(self.system), Judge(), KeyModel(DAY)
        self._acting_instance = None
        self.raced_operation = None  # The AWS call before which the last rival ran.

    def teardown(self):
        self.system.aws.before_call = lambda operation, request: None
        self.system.aws.after_write = lambda: None

    def run(self, step, disturbance=None):
        involved = (step, getattr(disturbance, "other", None))
        pause = COMMAND_SECONDS * any(isinstance(s, BY_THE_OPERATOR) for s in involved)
        self.system.now += pause
        outcome = self._run_and_judge(step, disturbance)
        self.system.now += pause
        if outcome.result == "failed" and isinstance(step, BY_THE_OPERATOR):
            self.run(step)  # The operator runs the failed command again.
        elif has_events_waiting(self.system.items()) and self.system.now % 2 < 1:
            # Publish only half of the time, so that events also wait in the outbox across steps.
            self._run_and_judge(ScheduledRun(), None)

    def _run_and_judge(self, step, disturbance):
        tables, self._calls, self._hit, self._rival = [], 0, False, None
        # `doctor` downloads keys too, but compares them with nothing.
        self._may_miss_a_withdrawal = Doctor in (
            type(step),
            type(getattr(disturbance, "other", None)),
        )
        aws, now, before = self.system.aws, self.system.now, self.system.items()
        self.system.audit_log.entries.clear()
        aws.before_call = lambda operation, _: self._cause(disturbance, step, operation)
        aws.after_write = lambda: tables.append(self.system.items())
        try:
            outcome = self._perform(step, disturbance)
        finally:
            self.teardown()
        if isinstance(self._rival, BaseException):
            raise self._rival
        self.system.now = now + int(self.system.now - now)

        disturbed, outcome.met_a_fault = self._is_disturbed(disturbance), self._hit
        for each in filter(None, (outcome, self._rival)):
            may_fail = disturbed or (self._rival and not each.token)
            assert may_fail or each.result != "failed", f"With no lasting fault: {each.said}"
            assert each.said != "internal_error"
        if self.actors.has_undated_rules:
            self.judge.reset_expired_codes()
        self.judge.seen_digests = {
            hashlib.sha256(c.encode()).hexdigest() for c in self.actors.codes
        }
        tables.append(self.system.items())
        self.judge.after_step(now, outcome, self._rival, disturbed, tables)
        self.judge.check_bus(tables[-1], aws.bus)
        states = [state_in(items) for items in (before, *tables)]
        check_reports(filter(None, (outcome, self._rival)), self.system.audit_log.entries, states)
        if isinstance(step, Command | Import | AddList | Admin) and not self._rival:
            check_change_is_logged(self.system.audit_log.entries, states)
        return outcome

    def _is_disturbed(self, disturbance):
        return self._hit and _fault_in(disturbance).kind in LASTING_FAULTS

    def _cause(self, disturbance, step, operation):
        """Called before each AWS call. Returns the fault for it, if any."""
        call, self._calls = self._calls, self._calls + 1
        if isinstance(disturbance, Race) and call == disturbance.call:
            self.raced_operation = operation
            self._let_the_rival_act(disturbance, step)
        if not (fault := _fault_in(disturbance)):
            return None
        is_outage = call > fault.call and fault.kind.endswith("outage")
        if call != fault.call and not is_outage:
            return None
        self.count("fault", by=not self._hit)
        self._hit = True
        self._may_miss_a_withdrawal |= operation not in WRITES and fault.kind in LASTING_FAULTS
        return "outage" if is_outage else fault.kind

    def _let_the_rival_act(self, race, step):
        acting, other = self._acting_instance, race.other
        if acting is not None and getattr(other, "instance", None) == acting:
            return  # An instance serves one request at a time.
        self.count("race")
        self.system.now += 0.01
        try:
            self._rival = self._perform(other, replace(race, other=step))
        except BaseException as error:  # noqa: BLE001 - the product would take it for an outage
            self._rival = error
        self.system.now += 0.01
        self._acting_instance = acting

    def _perform(self, step, disturbance):
        self._acting_instance = instance = getattr(step, "instance", None)
        words = step.line.split() if isinstance(step, Command) else []
        revoked_target = words[2] if words[:2] == ["keys", "forget"] else None
        stored, started = (
            revoked_target and self._stored_keys(revoked_target),
            next(self.key_model.order),
        )

        outcome = self.actors.perform(step)

        self.count(" ".join(words[:2]) or type(step).__name__.lower())
        self.counts[f"answer: {outcome.result}"] += 1
        disturbed, now = self._is_disturbed(disturbance), self.system.now
        if revoked_target:
            assert not stored or outcome.result != "refused" or isinstance(disturbance, Race)
            self.key_model.revoked(now, revoked_target, stored, started, outcome.result == "ok")
        if outcome.token:
            self._judge_key(outcome, disturbed, isinstance(disturbance, Race))
        has_acted = outcome.token or isinstance(step, ScheduledRun) or words[:2] == ["keys", "add"]
        if has_acted and not (disturbed and _fault_in(disturbance).kind.endswith("outage")):
            self.key_model.could_write(now, instance)
        if instance is None:  # A command keeps nothing in memory after it exits.
            self.key_model.stopped([None])
        return outcome

    def _judge_key(self, outcome, disturbed, raced):
        now, target, key = self.system.now, outcome.token.target, outcome.token.key
        if outcome.said in KEY_REFUSALS:
            must_accept = self.key_model.must_accept(now, target, key, self.system.served)
            assert disturbed or not must_accept, f"{key} at {target} got {outcome.said}."
        else:
            may_accept = self.key_model.may_accept(now, target, key, disturbed)
            assert may_accept, f"{key} at {target} was accepted, although it is revoked."
            if not disturbed and not raced:
                self.key_model.verified_undisturbed(now, target, key)

    def _on_download(self, target, served):
        stored = set() if self._may_miss_a_withdrawal else self._stored_keys(target)
        now, asker = self.system.now, self._acting_instance
        self.key_model.host_answered(now, target, served, stored, asker)

    def _stored_keys(self, target):
        moduli = moduli_stored_for(self.system.items(), self.system.key_host.origin + target)
        return {name for name in KEYS if key_document(name)["key"]["n"] in moduli}

    def count(self, kind, by=1):
        self.counts[kind] += by
        self.counts["steps"] += kind not in ("fault", "race")


def _fault_in(disturbance):
    return disturbance if isinstance(disturbance, Fault) else getattr(disturbance, "fault", None)
