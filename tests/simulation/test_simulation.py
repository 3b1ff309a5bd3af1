"""A short run, and proof that the judges can fail. `make simulate` is the long run."""

import pytest

from tests.simulation.machines import Everything, Keys, Tenants
from tests.simulation.run import race_at_each_call, simulate, simulating
from tests.simulation.steps import (
    AddList,
    Admin,
    Command,
    Event,
    Fault,
    Import,
    Login,
    OlderCommand,
    Race,
)
from token_exchange.admin import actions
from token_exchange.keys.revocations import RevocationList
from token_exchange.tenants.access_rules import AccessRule, Block
from token_exchange.tenants.pairing import PairingStatus
from token_exchange.tenants.state import Tenant
from token_exchange.tenants.store import TenantStore
from token_exchange_tools.operations.rules import merging, moving
from token_exchange_tools.operations.stack.changes import Plan
from token_exchange_tools.operations.stack.clock import AwsClock
from token_exchange_tools.operations.table import directory, items
from token_exchange_tools.operations.tenants import importing

pytestmark = pytest.mark.xdist_group("simulation")


@pytest.fixture(scope="module", autouse=True)
def counts():
    with simulating() as counts:
        yield counts


def test_a_short_run_finds_nothing(counts):
    counts.clear()

    for seed in range(16):
        simulate(seed)

    assert min(counts[kind] for kind in ("fault", "race", "answer: ok", "answer: refused")) > 0


def test_the_judge_notices_a_wrong_clean_up(monkeypatch):
    monkeypatch.setattr(Tenant, "has_uninstalled", property(lambda tenant: not tenant.is_installed))

    with pytest.raises(AssertionError, match="deletes the data of t1, which has not left"):
        Tenants().other_event(Event("instance_add"))


def test_the_judge_notices_a_second_copy_that_removes_the_unknown_installation(monkeypatch):
    steps = ([], Event("uninstall", plugin="q"))
    Tenants().add_and_try_a_second_copy(*steps)
    monkeypatch.setattr("token_exchange.tenants.state.may_be_the_unknown", lambda *_: True)

    with pytest.raises(AssertionError, match="The table has"):
        Tenants().add_and_try_a_second_copy(*steps)


def test_the_judge_notices_an_admin_api_that_lifts_an_operators_block(monkeypatch):
    race_at_each_call([(Admin("block"),)], Admin("allow"), Command("tenants block A"))
    monkeypatch.setattr(AccessRule, "block", Block.NONE)

    with pytest.raises(AssertionError, match=r"The table has|does not allow this answer"):
        race_at_each_call([(Admin("block"),)], Admin("allow"), Command("tenants block A"))


def test_the_judge_notices_a_first_use_that_is_not_saved(monkeypatch):
    monkeypatch.setattr("token_exchange.tenants.access_control.after_use", lambda codes, *_: codes)
    state = Tenants()
    state.begin(installed=True, paired=False)
    state.admin_pair(Admin("pair", flags=("enforce_on_first_use",)))
    state.wait(12, clean_up=False)

    with pytest.raises(AssertionError, match="The table has"):
        state.login(Login())


def test_the_judge_lets_pair_refuse_only_once_a_racing_sign_in_has_used_the_code(monkeypatch):
    waiting = [(Event("install"),), (Admin("pair", flags=("enforce_on_first_use",)),)]
    race_at_each_call(waiting, Login(), Admin("pair", instance=1))
    monkeypatch.setattr(actions, "pairing_status", lambda *_: PairingStatus.CONFIRMED)

    with pytest.raises(AssertionError, match="does not allow this answer"):
        race_at_each_call(waiting[:1], Login(code=None), Admin("pair", instance=1))


def test_a_racing_first_use_keeps_a_replacement_code_required():
    waiting = [(Event("install"),), (Admin("pair", flags=("enforce_on_first_use",)),)]
    replacing = Admin("pair", flags=("enforce_on_first_use", "replace"))
    state = Tenants()

    for step in [*waiting, (replacing, Race(0, Login(instance=1)))]:
        state.run(*step)

    [rule] = state.judge.possible[0].rules.values()
    assert [code.state for code in rule.codes] == ["required"]


def test_the_judge_notices_a_move_that_drops_the_pairing(monkeypatch):
    monkeypatch.setattr(moving, "rule_for_new_url", lambda old, new, *_: new)
    state = Tenants()
    state.begin(installed=True, paired=True)

    with pytest.raises(AssertionError, match="The table has"):
        state.move(Command("tenants move t1 B"))


def test_the_judge_notices_an_import_that_undoes_an_erasure(monkeypatch):
    monkeypatch.setattr(importing, "is_erased_since", lambda *_: False)
    state = Tenants()
    state.begin(installed=True, paired=False)

    with pytest.raises(AssertionError, match="The table has"):
        state.erase_after_a_backup("t1", None)


def test_the_judge_notices_an_import_that_lifts_an_older_releases_block(monkeypatch):
    monkeypatch.setattr(merging, "_UNDATED", None)
    state = Tenants()
    state.begin(installed=True, paired=False)
    state.allow(Command("tenants allow A"))
    state.back_up(then_lose_the_table=False)
    state.older_command(OlderCommand("block", "A"))

    with pytest.raises(AssertionError, match="The table has"):
        state.restore(Import())


def test_the_judge_notices_a_command_that_trusts_its_own_clock(monkeypatch):
    monkeypatch.setattr(AwsClock, "set_by", lambda *_: None)
    state = Tenants()
    state.set_the_operators_clock_off_by(240)
    state.add(Command("tenants add t1 A"))

    with pytest.raises(AssertionError, match="The table has"):
        state.uninstall(Event("uninstall"))


def test_the_judge_notices_a_command_that_trusts_a_lagging_index(monkeypatch):
    monkeypatch.setattr(directory, "recent_marker_hashes", lambda *_: set())
    state = Tenants()
    state.begin(installed=True, paired=False)
    state.index_lags(60)
    state.install(Event("install", "t2", "A"))

    with pytest.raises(AssertionError, match="does not allow this answer"):
        state.block(Command("tenants block t1"))


def test_the_judge_notices_an_export_that_repeats_a_tenant(monkeypatch):
    monkeypatch.setattr(directory, "_query_index", lambda op, kind: op.table.query_index(kind))
    state = Tenants()
    state.begin(installed=True, paired=False)

    with pytest.raises(AssertionError, match="The export repeats an item"):
        state.index_glitches("repeats", Event("instance_add"), then=None)


def test_the_judge_notices_an_export_that_misses_a_tenant(monkeypatch):
    monkeypatch.setattr(directory, "recent_marker_hashes", lambda *_: set())
    state = Tenants()
    state.begin(installed=True, paired=False)

    with pytest.raises(AssertionError, match="The export lacks a tenant"):
        state.index_glitches("omits", Event("instance_add"), then=None)


def test_an_export_may_miss_only_a_new_rule_that_the_index_lacks(monkeypatch):
    state = Tenants()
    state.block(Command("tenants block A"))
    state.index_lags(60)
    state.block(Command("tenants block B"))
    state.back_up(then_lose_the_table=True)
    state.restore(Import())
    monkeypatch.setattr(items, "indexed_rules", lambda _: [])

    with pytest.raises(AssertionError, match="The export lacks an access rule"):
        state.back_up(then_lose_the_table=False)


def test_the_judge_notices_a_report_of_a_write_that_failed(monkeypatch):
    race_at_each_call([], AddList(), Command("tenants block A"))
    monkeypatch.setattr(Plan, "confirms", lambda *_: True)

    with pytest.raises(AssertionError, match="The table never had"):
        race_at_each_call([], AddList(), Command("tenants block A"))


def test_the_judge_notices_widgets_that_another_url_inherits(monkeypatch):
    monkeypatch.setattr(TenantStore, "leftover_keys", lambda *_: [])
    state = Tenants()
    state.other_event(Event("instance_add", "t1", "A"))

    with pytest.raises(AssertionError, match="The table has"):
        state.install(Event("install", "t1", "B"))


def test_the_judge_notices_a_revoked_key_that_still_works(monkeypatch):
    monkeypatch.setattr(RevocationList, "may_be_revoked_by_operator", lambda *_: False)
    state = Keys()
    state.use_the_key(["/key"])
    state.keys(Command("keys forget /key"))

    with pytest.raises(AssertionError, match="k1 at /key was accepted, although it is revoked"):
        state.key_host_serves("nothing", 62, [Login(key="k1")])


def test_printed_steps_can_be_replayed():
    state = Everything()
    state.begin(installed=True, paired=True)
    state.move(
        step=Command(line="tenants move t1 B"), disturbance=Fault(call=5, kind="response lost")
    )
    state.uninstall(
        step=Event(kind="uninstall", tenant_url="A"),
        disturbance=Race(call=2, other=Command(line="tenants move t1 A")),
    )
    state.teardown()

    [possible] = state.judge.possible
    assert possible.tenants["t1"].has_uninstalled
