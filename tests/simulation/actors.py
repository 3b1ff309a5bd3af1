"""Performs a step on the real system, and returns the model's rules that correspond to it."""

import hashlib
import json
import re
from dataclasses import dataclass, field, replace

from tests.simulation import import_model, model
from tests.simulation.reports import check_export
from tests.simulation.steps import (
    KEYS,
    TENANT_URLS,
    AddList,
    Admin,
    Command,
    Doctor,
    Event,
    Import,
    Login,
    OlderCommand,
    Resend,
    ScheduledRun,
)
from tests.simulation.table import state_in
from token_exchange_tools.operations.table.tombstones import tenant_tombstone, url_tombstone

LEEWAY, TOKEN_SECONDS, REMOVAL_GRACE = 30, 60, 3600
KEY_REFUSALS = ("key_unavailable", "key_not_found", "bad_signature")
OUTAGES = ("storage_unavailable", "signing_unavailable")


@dataclass
class Token:
    text: str
    kind: str
    tenant: str
    tenant_url: str
    key: str
    target: str
    issued_at: int
    plugin: str | None = None
    digest: str | None = None  # The hash of the token's pairing code.
    exchanges: int = 0
    may_be_spent: bool = False

    def is_expired(self, now):
        grace = REMOVAL_GRACE if self.kind in ("uninstall", "instance_remove") else LEEWAY
        return now >= self.issued_at + TOKEN_SECONDS + grace


@dataclass
class Outcome:
    """A step's result: "ok", "refused", or "failed" if an outage or a conflict stopped the step."""

    result: str = "ok"
    said: str = ""
    rules: list = field(default_factory=list)  # Each rule is atomic, but the list is not.
    token: Token | None = None
    met_a_fault: bool = False


class Actors:
    def __init__(self, system):
        self.system = system
        self.tokens, self.codes, self.backups = [], [], []
        self.signing_key = KEYS[0]
        self.has_undated_rules = False

    def perform(self, step):
        match step:
            case Event():
                token = self._sign(step, step.kind, {"pluginId": step.plugin}, plugin=step.plugin)
                return Outcome() if step.delayed else self._send(token, step.instance)
            case Login():
                code = _counting_back(self.codes, step.code)
                claims = {"cfg.pairingCode": code}
                token = self._sign(step, "init", claims, digest=code and _digest(code))
                return self._send(token, step.instance)
            case Resend() if self.tokens:
                return self._send(_counting_back(self.tokens, step.back), step.instance)
            case ScheduledRun():
                self.system.scheduled_run(step.instance)
            case Doctor():
                self.system.self_check(step.instance)
            case Command():
                return self._command([self._spelled_out(word) for word in step.line.split()])
            case Admin():
                return self._admin(step)
            case Import() if self.backups:
                return self._import(*_counting_back(self.backups, step.back))
            case AddList():
                return self._add_list([(id_, TENANT_URLS[name]) for id_, name in step.rows])
            case OlderCommand():
                self.has_undated_rules = True
                self.system.change_rule_as_755f998(TENANT_URLS[step.tenant_url], step.verb)
                rule = _rule(model.older_command, step.verb, TENANT_URLS[step.tenant_url])
                return Outcome(rules=[rule])
        return Outcome()

    def back_up(self, state, from_a_copy):
        """Exports the live table, or a copy as point-in-time recovery would make it."""
        file = self.system.folder / f"backup-{len(self.backups)}.json"
        file.unlink(missing_ok=True)
        aws, items = self.system.aws, self.system.items()
        table = self.system.new_table(items) if from_a_copy else self.system.settings["TABLE_NAME"]
        indexed = state_in(aws.items(aws.shown_by_the_index_of(table)))
        result = self.system.command("tenants", "export", file, *("--table", table) * from_a_copy)
        assert result.exit_code == 0, result.output
        missed = check_export(file, state_in(items), indexed)
        state = replace(state, rules={u: r for u, r in state.rules.items() if u not in missed})
        self.backups.append((file, import_model.File(state, self.system.now)))

    def _sign(self, step, kind, claims, **details):
        tenant_url = TENANT_URLS.get(step.tenant_url) or self._url_of(step.tenant)
        key, target = getattr(step, "key", "current"), getattr(step, "target", "/key")
        key = self.signing_key if key == "current" else key
        text = self.system.sign(key, target, tenant_url, step.tenant, kind, claims)
        now = int(self.system.now)
        self.tokens.append(Token(text, kind, step.tenant, tenant_url, key, target, now, **details))
        return self.tokens[-1]

    def _url_of(self, tenant):
        stored = state_in(self.system.items()).tenants.get(tenant)
        return stored.tenant_url if stored else TENANT_URLS["A" if tenant == "t1" else "B"]

    def _send(self, token, instance):
        path = "/auth/init" if token.kind == "init" else f"/lifecycle/{token.kind}"
        reason = self.system.post(instance, path, token.text)
        result = "ok" if reason == "ok" else "failed" if reason in OUTAGES else "refused"
        if token.kind == "init" or reason in KEY_REFUSALS or token.is_expired(self.system.now):
            return Outcome(result, reason, [], token)
        details = (token.tenant, token.tenant_url, token.kind, token.plugin, token.issued_at)
        return Outcome(result, reason, [_rule(model.event, *details)], token)

    def _spelled_out(self, word):
        return self.system.key_host.origin + word if word[0] == "/" else TENANT_URLS.get(word, word)

    def _run(self, *words):
        run = self.system.command(*words)
        has_failed = re.search("(?i)try again|run this again|AWS says", run.stderr)
        result = "ok" if run.exit_code == 0 else "failed" if has_failed else "refused"
        return Outcome(result, run.stdout if result == "ok" else run.stderr)

    def _command(self, words):
        outcome = self._run(*words)
        match words:
            case ["tenants", "allow" | "block" as verb, *names]:
                outcome.rules = [
                    _rule(model.set_access_status, name, f"{verb}ed") for name in names
                ]
            case ["tenants", "pair", name, *flags]:
                options = ("--replace" in flags, "--enforce-on-first-use" in flags)
                outcome.rules = [_rule(model.pair, name, self._new_digest(outcome), *options)]
            case ["tenants", "add", tenant, tenant_url, *flag]:
                plugin = flag[1] if flag else model.ANY_PLUGIN
                outcome.rules = [_rule(model.event, tenant, tenant_url, "install", plugin)]
            case ["tenants", "move", name, tenant_url]:
                outcome.rules = [_rule(model.move, name, tenant_url)]
            case ["tenants", "erase", name, _] if "has nothing on" in outcome.said:
                outcome.rules = [_rule(model.find_nothing, name)]
            case ["tenants", "unpair" | "remove" | "erase" | "show" as verb, name, *_]:
                outcome.rules = [_rule(getattr(model, verb), name)]
        return outcome

    def _admin(self, step):
        tenant_url = TENANT_URLS[step.tenant_url]
        request = {
            "admin": step.action,
            "tenant_url": tenant_url,
            **dict.fromkeys(step.flags, True),
        }
        response = self.system.admin(step.instance, request)
        result = "ok" if response["ok"] else "failed" if response["retryable"] else "refused"
        outcome = Outcome(result, json.dumps(response))
        if step.action == "pair":
            options = ("replace" in step.flags, "enforce_on_first_use" in step.flags)
            outcome.rules = [
                _rule(model.admin_pair, tenant_url, self._new_digest(outcome), *options)
            ]
        elif step.action != "status":
            outcome.rules = [_rule(model.admin_set_status, tenant_url, f"{step.action}ed")]
        return outcome

    def _new_digest(self, outcome):
        if outcome.result == "ok":
            self.codes.append(json.loads(outcome.said)["pairing_code"])
            return _digest(self.codes[-1])
        return "a code that nobody has seen"

    def _import(self, path, file):
        outcome, saved = self._run("tenants", "import", path), file.saved
        live = {id_ for id_, tenant in saved.tenants.items() if tenant.installations}
        for rule, names in [
            (import_model.import_erasure, sorted(saved.erased, key=_tombstone)),
            (import_model.import_tenant, sorted(saved.tenants.keys() - live)),
            (import_model.import_rule, sorted(saved.rules)),
            (import_model.import_tenant, sorted(live)),
        ]:
            outcome.rules += [_rule(rule, file, name) for name in names]
        return outcome

    def _add_list(self, rows):
        path = self.system.folder / f"{'-'.join(id_ + url[8] for id_, url in rows)}.csv"
        path.write_text("\n".join(map(",".join, [("tenant_id", "tenant_url"), *rows])))
        outcome = self._run("tenants", "add", "--file", path)
        outcome.rules = [_rule(model.add_row, *row) for row in rows]
        return outcome


def _rule(rule, *details):
    return lambda state, seen, now: rule(state, seen, now, *details)


def _counting_back(values, back):
    return values[-1 - back % len(values)] if values and back is not None else None


def _digest(code):
    return hashlib.sha256(code.encode()).hexdigest()


def _tombstone(name):
    """Returns the hash by which an export file sorts its tombstones."""
    return url_tombstone(name) if name.startswith("https://") else tenant_tombstone(name)
