"""Runs the simulation from a seed."""

from contextlib import contextmanager
from itertools import count, product

import hypothesis
from hypothesis.stateful import run_state_machine_as_test

from tests.simulation.aws import WRITES
from tests.simulation.machines import Everything, Keys, Tenants
from tests.simulation.simulation import Simulation
from tests.simulation.steps import (
    Admin,
    Command,
    Event,
    Fault,
    Login,
    Race,
    race_before_the_retry,
    steps_about,
    steps_about_access,
)
from tests.simulation.system import running_system

MACHINES = (Tenants, Keys, Tenants, Everything)
STEPS_IN_A_RUN = 50


@contextmanager
def simulating():
    """Within this block, the steps that a failure has printed can be run as they stand."""
    with running_system() as Simulation.system:
        Simulation.counts.clear()
        yield Simulation.counts


def race_every_pair():
    """Races every two steps about one tenant: the second runs before each AWS call of the first.

    If that call is a write, the write also fails once, and the second step runs before the retry.
    """
    start = [Event("install"), Command("tenants pair A"), Login()]
    for tenant_url, has_uninstalled in (("A", False), ("B", False), ("A", True)):
        for first, second in product(steps_about(tenant_url, 0), steps_about(tenant_url, 1)):
            steps = [(step,) for step in start + [Event("uninstall")] * has_uninstalled]
            race_at_each_call(steps, first, second)

    waiting = [(Event("install"),), (Admin("pair", flags=("enforce_on_first_use",)),)]
    for setup in (waiting, [*waiting, (Admin("block"),)]):
        for first, second in product(steps_about_access(0), steps_about_access(1)):
            race_at_each_call(setup, first, second)


def race_at_each_call(setup, first, second):
    for call in count():
        state = Tenants()
        _run_all(state, [*setup, (first, Race(call, second))])
        if state.raced_operation is None:
            return  # The first step has no more calls.
        for kind in ("error", "response lost") if state.raced_operation in WRITES else ():
            race = race_before_the_retry(Fault(call, kind), second)
            _run_all(Tenants(), [*setup, (first, race)])


def _run_all(state, steps):
    try:
        for step in steps:
            state.raced_operation = None
            state.run(*step)
    except AssertionError as failure:
        failure.add_note("\n".join(["state = Tenants()", *(f"state.run{step}" for step in steps)]))
        raise


def simulate(seed):
    """One run. Raises AssertionError, with the shortest steps that fail in its notes."""
    settings = hypothesis.settings(
        # The first example is always the simplest. After the second, Hypothesis would mostly try
        # near copies of it, and a new seed finds more than those.
        max_examples=2,
        stateful_step_count=STEPS_IN_A_RUN,
        deadline=None,
        database=None,
        derandomize=False,
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    machine = MACHINES[seed % len(MACHINES)]
    run_state_machine_as_test(hypothesis.seed(seed)(lambda: machine()), settings=settings)
