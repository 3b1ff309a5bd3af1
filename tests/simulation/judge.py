"""Compares the table, the responses and the published events with the model.

After a fault or a race, more than one outcome is correct. The judge therefore keeps every state
that the model allows. After each step it drops the states that the table contradicts, and fails if
no state is left.
"""

from tests.simulation import model
from tests.simulation.actors import KEY_REFUSALS
from tests.simulation.model import Refused, Seen, State
from tests.simulation.steps import TENANT_URLS
from tests.simulation.table import has_events_waiting, state_in

CACHE_SECONDS, SLACK = 10, 1
LATER = 0.001  # Orders the steps of a race.


class Judge:
    def __init__(self):
        self.possible = [State()]
        self.seen_digests = set()
        self._recent = []  # The states that an instance may still have cached, with their times.
        self._were_valid, self._expired = set(), set()

    def reset_expired_codes(self):
        """An undated rule does not show when its codes expired, so an import may restore them."""
        self._were_valid, self._expired = set(), set()

    def after_step(self, now, outcome, rival, disturbed, tables):
        """`tables` has the table's items after each write, and at the end."""
        usual, after_first_use = (
            [history for state in starts for history in _histories(state, now, outcome, rival)]
            for starts in (self.possible, self._after_a_racing_first_use(now, outcome, rival))
        )
        histories = usual + after_first_use
        assert histories, f"The model does not allow this answer: {outcome.said} {rival or ''}"
        passed = [state for history in histories for state in history]
        self._recent = [(s, at) for s, at in self._recent if now < at + CACHE_SECONDS + SLACK]
        ends = [history[-1] for history in histories]
        # A sign-in is judged by the states that it could have met, and not by its own write.
        met = [state for history in usual for state in history] or self.possible
        for login in filter(_is_login, (outcome, rival)):
            ends = self._after_login(now, login, met, ends, disturbed, bool(rival))
        self._recent += [(state, now) for state in _distinct(passed)]

        found = state_in(tables[-1])
        self.possible = [s for s in _distinct(ends) if self._view(s, now) == self._view(found, now)]
        assert self.possible, (
            f"The table has {self._view(found, now)}, and the model {self._view(ends[0], now)}."
        )
        allowed = set().union(*(self._sign_ins(state, now) for state in passed))
        for items in tables[:-1]:
            opened = self._sign_ins(state_in(items), now) - allowed
            assert not opened, f"Between two writes, {opened} could sign in."
        self._check_codes(found, now)

    def check_bus(self, items, bus):
        if has_events_waiting(items):
            return
        highest = {}  # A back end that follows the guide.
        for detail in bus:
            assert 0 < detail["sequence"] < 2**31
            assert detail["service"] == "simulation", "An event does not name its stack."
            known = highest.get(detail["tenant_id"])
            if not known or detail["sequence"] > known["sequence"]:
                highest[detail["tenant_id"]] = detail
        for id_, tenant in self.possible[0].tenants.items():
            cleans_up = id_ in highest and not highest[id_]["tenant_installed"]
            assert cleans_up == tenant.has_uninstalled, (
                f"The back end {'deletes' if cleans_up else 'keeps'} the data of {id_}, "
                f"which has {'' if tenant.has_uninstalled else 'not '}left."
            )

    def _after_a_racing_first_use(self, now, outcome, rival):
        """Returns the states that one step of a race may see after the other has used a code."""
        tokens = [login.token for login in (outcome, rival) if rival and _is_login(login)]
        return [
            model.use_code(state, now, token.tenant_url, token.digest)
            for token in tokens
            for state in self.possible
            if state.can_sign_in(token.tenant, token.tenant_url, token.digest, now)
        ]

    def _after_login(self, now, login, passed, ends, disturbed, raced):
        token = login.token
        who = (token.tenant, token.tenant_url, token.digest)
        remembered = [state for state, _ in self._recent]
        may_enter = any(state.can_sign_in(*who, now) for state in passed + remembered)
        is_in_time = not token.is_expired(now)
        is_fresh = is_in_time and not token.may_be_spent
        token.may_be_spent |= login.result != "refused"

        if login.result == "ok":
            token.exchanges += 1
            assert token.exchanges == 1, "One init token was exchanged twice."
            assert may_enter, f"A token was issued to {who}, whom the model refuses."
            assert is_in_time, "An expired token was exchanged."
        elif is_fresh and not disturbed and not raced and login.said not in KEY_REFUSALS:
            ends = [state for state in ends if not state.can_sign_in(*who, now)]
            assert ends, f"The model allows {who}, who got {login.said}."

        # An instance with an outdated cache may not notice that a code is used for the first time.
        noted = [model.use_code(state, now, token.tenant_url, token.digest) for state in ends]
        rules = [state.of(token.tenant_url) for state in passed + remembered]
        is_settled = all(rule == rules[0] for rule in rules)
        if login.result == "ok" and is_settled and not disturbed:
            return noted
        if raced:  # The other step may have moved the updated codes to another URL.
            noted += [
                model.use_code(state, now, tenant_url, token.digest)
                for state in ends
                for tenant_url in state.rules
            ]
        return ends + noted if may_enter else ends

    def _sign_ins(self, state, now):
        return {
            (id_, tenant.tenant_url, digest and digest[:6])
            for id_, tenant in state.tenants.items()
            for digest in (None, *self.seen_digests)
            if state.can_sign_in(id_, tenant.tenant_url, digest, now)
        }

    def _view(self, state, now):
        """Returns the parts of a state that a user or an operator could observe."""
        tenants = {
            id_: {
                "tenant_url": tenant.tenant_url,
                "status": state.of(tenant.tenant_url).status,
                "installations": tenant.installations,
                "has_uninstalled": tenant.has_uninstalled,
                "plugins_with_widgets": tenant.plugins_with_widgets,
                "pending_uninstalls": {
                    (tenant_url, entry[2]) for tenant_url, entry in tenant.pending
                },
            }
            for id_, tenant in state.tenants.items()
        }
        rules = [
            (rule.block, rule.pairing(now), rule.requires_code)
            for rule in map(state.of, TENANT_URLS.values())
        ]
        return tenants, rules, self._sign_ins(state, now)

    def _check_codes(self, found, now):
        valid = {code.digest for a in found.rules.values() for code in a.valid_codes(now)}
        assert not valid & self._expired, "An expired pairing code works again."
        self._expired |= self._were_valid - valid
        self._were_valid = valid


def _is_login(outcome):
    return bool(outcome and outcome.token and outcome.token.kind == "init")


def _histories(state, now, outcome, rival):
    """Returns every sequence of states that could explain the step's and the rival's results."""
    if not rival:
        return _runs([state], now, outcome, outcome.rules)
    histories = []
    for position in range(len(outcome.rules) + 1):
        first, rest = outcome.rules[:position], outcome.rules[position:]
        is_done = not rest and not outcome.met_a_fault
        for start in _runs([state], now, outcome, first, is_last=is_done):
            for middle in _runs(start, now + LATER, rival, rival.rules):
                old, new = start[-1], middle[-1]
                for seen in (None, Seen(old, new), Seen(old, old)):
                    histories += _runs(middle, now + 2 * LATER, outcome, rest, seen)
                    if first and outcome.met_a_fault:
                        # The step did not learn that its write succeeded, and so repeated it.
                        again = first[-1:] + rest
                        histories += _runs(middle, now + 2 * LATER, outcome, again, seen)
    return histories


def _runs(history, now, outcome, rules, seen=None, is_last=True):
    """Returns every way in which `rules` can continue `history` and give the observed result."""
    histories, history = [], list(history)
    for rule in rules:
        if outcome.result == "failed":
            histories.append(list(history))
        try:
            history.append(rule(history[-1], seen or Seen(history[-1], history[-1]), now))
        except Refused as refusal:
            return [*histories, [*history, *refusal.args]] if outcome.result != "ok" else []
    if rules and is_last and outcome.result == "refused":
        return []
    return [*histories, history]


def _distinct(states):
    found = []
    for state in states:
        if state not in found:
            found.append(state)
    return found
