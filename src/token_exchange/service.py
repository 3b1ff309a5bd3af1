"""Creates the service's components from the settings, and connects them to each other."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from token_exchange.aws.calls import AwsService, Clients, TimeLimitedService
from token_exchange.aws.table import Table
from token_exchange.core.errors import Reason
from token_exchange.core.request_log import RequestLog
from token_exchange.exchange import Exchange
from token_exchange.haiilo.used_tokens import UsedTokens
from token_exchange.haiilo.verifier import Verifier
from token_exchange.identity import Identity
from token_exchange.keys.cache import KeyCache
from token_exchange.keys.download import Connect, direct, download_keys
from token_exchange.keys.hosts import KeyHosts
from token_exchange.keys.key_set import KeySet
from token_exchange.keys.renewal import KeyRenewal
from token_exchange.keys.revocations import RevocationList
from token_exchange.keys.store import KeyStore
from token_exchange.keys.whitelist import TrustedUrl
from token_exchange.lifecycle import Lifecycle
from token_exchange.maintenance import Maintenance
from token_exchange.settings import Settings
from token_exchange.tenants.access_control import AccessControl
from token_exchange.tenants.access_rules import AccessRuleStore
from token_exchange.tenants.credentials import CredentialsEncryptor
from token_exchange.tenants.outbox import Outbox
from token_exchange.tenants.pending_uninstalls import PendingUninstalls
from token_exchange.tenants.store import TenantStore
from token_exchange.tenants.updates import TenantWriter
from token_exchange.tenants.waiting import WaitingList
from token_exchange.tokens.claims import TokenPolicy
from token_exchange.tokens.signer import Signer
from token_exchange.tokens.signing_keys import SigningKeys


@dataclass(frozen=True)
class Connections:
    """The clients through which the service reaches AWS and Haiilo's key hosts.

    The Lambda function and the CLI each supply their own clients.
    """

    table: Table
    signing_kms: AwsService
    secrets_kms: AwsService
    events: AwsService | None  # If None, lifecycle events are not sent to EventBridge.
    connect_to_key_host: Connect


@dataclass(frozen=True)
class Service:
    settings: Settings
    request_log: RequestLog
    clock: Callable[[], float]
    table: Table
    kms: AwsService
    tenants: TenantStore
    access_rules: AccessRuleStore
    access_control: AccessControl
    pending_uninstalls: PendingUninstalls
    waiting_list: WaitingList
    tenant_writer: TenantWriter
    key_store: KeyStore
    revocations: RevocationList
    key_cache: KeyCache
    key_renewal: KeyRenewal
    signing_keys: SigningKeys
    exchange: Exchange
    lifecycle: Lifecycle
    identity: Identity
    maintenance: Maintenance


def build_service(
    settings: Settings,
    clients: Clients,
    request_log: RequestLog,
    clock: Callable[[], float] = time.time,
) -> Service:
    """Builds the `Service` for the Lambda function, with a short time limit on each AWS call."""

    def aws(name: str, outage_reason: Reason = Reason.STORAGE_UNAVAILABLE) -> AwsService:
        return TimeLimitedService(clients(name), outage_reason, request_log.warn)

    resources = settings.resources
    connections = Connections(
        table=Table(aws("dynamodb"), resources.table_name),
        signing_kms=aws("kms", Reason.SIGNING_UNAVAILABLE),
        secrets_kms=aws("kms"),
        events=aws("events") if resources.event_bus_name else None,
        connect_to_key_host=direct,
    )
    return assemble_service(settings, connections, request_log, clock)


def assemble_service(
    settings: Settings,
    connections: Connections,
    request_log: RequestLog,
    clock: Callable[[], float],
) -> Service:
    """Creates the service's components, and connects them to each other.

    This function makes no network calls, so that an outage cannot break a cold start.
    """
    resources, table, kms = settings.resources, connections.table, connections.signing_kms
    tenants, access_rules = TenantStore(table), AccessRuleStore(table)
    access_control = AccessControl(tenants, access_rules, settings.access_control, clock)
    pending_uninstalls, waiting_list = PendingUninstalls(table, clock), WaitingList(table, clock)

    def validate(keys: KeySet) -> KeySet:
        return settings.chain_roots.validate(keys, clock())

    def fetch(url: TrustedUrl) -> KeySet:
        return validate(download_keys(url, settings.jku_tls, connections.connect_to_key_host))

    key_store, revocations = KeyStore(table, validate), RevocationList(table, clock)
    key_times, trusted_hosts = settings.key_times, settings.key_trust.all_hosts
    key_hosts = KeyHosts(fetch, revocations, key_times.cool_down, clock)
    key_cache = KeyCache(key_store, revocations, key_hosts, key_times, clock)
    key_renewal = KeyRenewal(key_cache, key_store, revocations, key_times, trusted_hosts, clock)
    verifier = Verifier(
        settings.key_trust,
        key_cache,
        access_control.is_installed,
        settings.clock_leeway_seconds,
        settings.removal_grace_seconds,
        clock,
    )
    signing_keys = SigningKeys(kms, resources.signing_key_id, resources.published_key_ids)
    policy = TokenPolicy(settings.token_audience, settings.token_ttl_seconds, settings.token_claims)
    signer = Signer(kms, signing_keys, settings.token_type)

    encryptor = outbox = None
    if resources.secrets_key_id:
        encryptor = CredentialsEncryptor(connections.secrets_kms, resources.secrets_key_id)
    if connections.events and resources.event_bus_name:
        outbox = Outbox(table, connections.events, resources.event_bus_name, request_log)
    tenant_writer = TenantWriter(table, outbox, clock)

    return Service(
        settings,
        request_log,
        clock,
        table,
        kms,
        tenants,
        access_rules,
        access_control,
        pending_uninstalls,
        waiting_list,
        tenant_writer,
        key_store,
        revocations,
        key_cache,
        key_renewal,
        signing_keys,
        Exchange(verifier, access_control, policy, UsedTokens(table), signer, clock),
        Lifecycle(
            verifier,
            tenants,
            tenant_writer,
            access_control,
            pending_uninstalls,
            waiting_list,
            clock,
            encryptor,
        ),
        Identity(
            signing_keys,
            access_control,
            settings.token_audience,
            settings.clock_leeway_seconds,
            clock,
        ),
        Maintenance(signing_keys, key_renewal, outbox, request_log),
    )
