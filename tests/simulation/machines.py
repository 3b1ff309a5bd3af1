"""Defines the state machines from which Hypothesis picks steps.

`Tenants` and `Keys` each have only some of the steps, so that a run explores one subject in depth.
"""

from hypothesis import strategies as st
from hypothesis.stateful import initialize, precondition, rule

from tests.simulation import steps
from tests.simulation.judge import Judge
from tests.simulation.key_model import KeyModel
from tests.simulation.simulation import DAY, Simulation
from tests.simulation.steps import KEYS, Command, Event, Import, Login
from tests.simulation.system import INSTANCES

NEW_STACK_SECONDS = 600


def _rule(name):
    def run(self, step, disturbance=None):
        self.run(step, disturbance)

    run.__name__ = name
    return rule(step=steps.STEPS[name], disturbance=steps.disturbances)(run)


class _Time(Simulation):
    scheduled_run = _rule("scheduled_run")

    @rule()
    def nothing(self):
        """Hypothesis starts each seed with a run of its simplest rule. This one costs no time."""

    @rule(seconds=st.sampled_from([1, 12, 62, 602, 3602, DAY]), clean_up=st.booleans())
    def wait(self, seconds, clean_up):
        self.count("wait")
        self.system.now += seconds
        self.system.aws.land_late_writes()
        if clean_up:  # DynamoDB deletes expired items when it likes.
            self.system.delete_expired()

    @rule(instance=steps.instances)
    def cold_start(self, instance):
        self.count("cold start")
        self.system.stop(instance)
        self.key_model.stopped([instance])


class Tenants(_Time):
    install = _rule("install")
    uninstall = _rule("uninstall")
    other_event = _rule("other_event")
    login = _rule("login")
    resend = _rule("resend")
    allow = _rule("allow")
    block = _rule("block")
    pair = _rule("pair")
    unpair = _rule("unpair")
    admin = _rule("admin")
    admin_pair = _rule("admin_pair")
    add = _rule("add")
    remove = _rule("remove")
    move = _rule("move")
    erase = _rule("erase")
    look = _rule("look")
    doctor = _rule("doctor")
    restore = _rule("restore")
    add_list = _rule("add_list")
    older_command = _rule("older_command")

    @initialize(installed=st.booleans(), paired=st.booleans())
    def begin(self, installed, paired):
        if installed:
            self.run(Event("install"))
        if paired:
            self.run(Command("tenants pair A"))

    @rule(seconds=st.sampled_from([240, -240, 0]))
    def set_the_operators_clock_off_by(self, seconds):
        self.count("operator's clock")
        self.system.operators_clock_error = seconds

    @rule(seconds=st.sampled_from([10, 60]))
    def index_lags(self, seconds):
        self.count("index lags")
        self.system.let_the_index_lag(seconds)

    @precondition(lambda self: len(self.judge.possible) == 1)
    @rule(
        glitch=st.sampled_from(["omits", "repeats"]),
        change=steps.STEPS["other_event"],
        then=st.one_of(st.none(), *map(steps.STEPS.get, ("erase", "move", "block", "look"))),
    )
    def index_glitches(self, glitch, change, then):
        """Changes a tenant that arrived long ago, and reads the index while it is being updated."""
        self.count("index glitches")
        self.wait(3602, clean_up=False)
        self.system.aws.let_the_index_glitch(glitch, seconds=60)
        self.run(change)
        if then:
            self.run(then)
        elif len(self.judge.possible) == 1:
            self.back_up(then_lose_the_table=False)

    @precondition(lambda self: len(self.judge.possible) == 1)
    @rule(name=st.sampled_from(["t1", "t2", "A"]), disturbance=steps.disturbances)
    def erase_after_a_backup(self, name, disturbance):
        """Runs four steps in a row that random choice would seldom combine."""
        self.back_up(then_lose_the_table=False)
        self.run(Command(f"tenants remove {name}"))
        self.run(Command(f"tenants erase {name} --yes"))
        self.run(Import(), disturbance)

    @rule(
        kinds=st.lists(st.sampled_from(["install", "uninstall"]), max_size=3),
        then=steps.STEPS["uninstall"],
    )
    def add_and_try_a_second_copy(self, kinds, then):
        """Adds a tenant without its `pluginId`, which then installs and removes another copy."""
        self.run(Command("tenants add t1 A"))
        for kind in ("install", *kinds):
            self.run(Event(kind, plugin="q"))
        self.run(then)

    @rule(race=steps.close_races)
    def collide(self, race):
        self.run(*race)

    # With several possible states, the judge could not tell which one the file has.
    @precondition(lambda self: len(self.judge.possible) == 1)
    @rule(then_lose_the_table=st.sampled_from([False, False, True]), from_a_copy=st.booleans())
    def back_up(self, then_lose_the_table, from_a_copy=False):
        self.count("tenants export")
        self.actors.back_up(self.judge.possible[0], from_a_copy)
        if then_lose_the_table:
            self.lose_the_table(NEW_STACK_SECONDS)

    @precondition(lambda self: self.actors.backups)
    @rule(seconds=st.just(NEW_STACK_SECONDS))
    def lose_the_table(self, seconds):
        self.count("new stack")
        self.system.now += seconds
        self.system.deploy(TABLE_NAME=self.system.new_table())
        self.judge = Judge()
        self.key_model = KeyModel(self.key_model.stale, self.key_model.served_since)


class Keys(_Time):
    login_with_key = _rule("login_with_key")
    keys = _rule("keys")

    @initialize(urls=st.lists(st.sampled_from(steps.TARGETS), unique=True))
    def use_the_key(self, urls):
        self.run(Event("install"))
        for target in urls:
            self.run(Login(target=target, instance=1))

    @rule(
        served=st.sampled_from([*KEYS, "nothing", "errors"]),
        then_wait=st.sampled_from([0, 12, 62, 3602]),
        then=st.lists(steps.STEPS["login_with_key"], max_size=2),
    )
    def key_host_serves(self, served, then_wait, then):
        self.count("key host")
        self.system.served, self.key_model.served_since = served, self.system.now
        if served in KEYS:
            self.actors.signing_key = served
        self.system.now += then_wait
        for login in then:
            self.run(login)

    @rule(days=st.integers(1, 3))
    def deploy_key_stale_seconds(self, days):
        self.count("deploy")
        self.system.deploy(KEY_STALE_SECONDS=days * DAY)
        self.key_model.stopped(range(INSTANCES))
        self.key_model.stale = days * DAY


class Everything(Tenants, Keys):
    pass
