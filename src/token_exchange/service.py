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


class Service:
    """Holds the service's components.

    Creating a Service makes no network calls, so that an outage cannot break a cold start.
    """

    def __init__(
        self,
        settings: Settings,
        connections: Connections,
        request_log: RequestLog,
        clock: Callable[[], float],
    ) -> None:
        self.settings, self.request_log, self.clock = settings, request_log, clock
        self.table = table = connections.table
        self.kms = kms = connections.signing_kms
        resources, leeway = settings.resources, settings.clock_leeway_seconds

        # The tenants.
        encryptor = outbox = None
        if resources.secrets_key_id:
            encryptor = CredentialsEncryptor(connections.secrets_kms, resources.secrets_key_id)
        if connections.events and resources.event_bus_name:
            outbox = Outbox(table, connections.events, resources.event_bus_name, request_log)
        self.tenants = TenantStore(table)
        self.tenant_writer = TenantWriter(table, outbox, clock)
        self.access_rules = AccessRuleStore(table)
        self.access_control = AccessControl(
            self.tenants, self.access_rules, settings.access_control, clock
        )
        self.pending_uninstalls = PendingUninstalls(table, clock)
        self.waiting_list = WaitingList(table, clock)

        # Haiilo's keys and tokens.
        def validate(keys: KeySet) -> KeySet:
            return settings.chain_roots.validate(keys, clock())

        def fetch(url: TrustedUrl) -> KeySet:
            return validate(download_keys(url, settings.jku_tls, connections.connect_to_key_host))

        self.key_store = store = KeyStore(table, validate)
        self.revocations = revocations = RevocationList(table, clock)
        times, trusted_hosts = settings.key_times, settings.key_trust.all_hosts
        key_hosts = KeyHosts(fetch, revocations, times.cool_down, clock)
        self.key_cache = KeyCache(store, revocations, key_hosts, times, clock)
        self.key_renewal = KeyRenewal(
            self.key_cache, store, revocations, times, trusted_hosts, clock
        )
        verifier = Verifier(
            trust=settings.key_trust,
            key_cache=self.key_cache,
            is_installed=self.access_control.is_installed,
            leeway=leeway,
            removal_grace=settings.removal_grace_seconds,
            clock=clock,
        )

        # The backend tokens.
        self.signing_keys = SigningKeys(kms, resources.signing_key_id, resources.published_key_ids)
        audience = settings.token_audience
        policy = TokenPolicy(audience, settings.token_ttl_seconds, settings.token_claims)
        signer = Signer(kms, self.signing_keys, settings.token_type)

        # The operations that an invocation runs.
        self.exchange = Exchange(
            verifier, self.access_control, policy, UsedTokens(table), signer, clock
        )
        self.lifecycle = Lifecycle(
            verifier=verifier,
            tenants=self.tenants,
            writer=self.tenant_writer,
            access_control=self.access_control,
            pending_uninstalls=self.pending_uninstalls,
            waiting_list=self.waiting_list,
            clock=clock,
            encryptor=encryptor,
        )
        self.identity = Identity(self.signing_keys, self.access_control, audience, leeway, clock)
        self.maintenance = Maintenance(self.signing_keys, self.key_renewal, outbox, request_log)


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
    return Service(settings, connections, request_log, clock)
