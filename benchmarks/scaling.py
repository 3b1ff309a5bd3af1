"""Measures whether a token exchange gets slower as the number of tenants grows."""

import random
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from uuid import UUID

from benchmarks.rig import Process, Sample, in_turns, installed_world, median_ms, row
from tests.support.world import World
from token_exchange.tenants.access_rules import AccessStatus
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, TENANT_URL
from token_exchange_tools.operations.stack.aws import Aws
from token_exchange_tools.operations.tenants.access_rules import set_access_status

FEW, MANY = 10, 10_000


def run() -> None:
    with ExitStack() as running:
        turns = {}
        for count in (FEW, MANY):
            world = running.enter_context(installed_world())
            tenant_ids = add_tenants(world, count)
            # Turn the tenant cache off, so that every exchange reads its tenant from the table.
            process = running.enter_context(Process(world, INSTALLATION_CACHE_SECONDS="0"))
            turns[count] = partial(_exchange, world, process, tenant_ids)
        samples = in_turns(300, turns)
    ratio = median_ms(samples[MANY], "wall") / median_ms(samples[FEW], "wall")
    row(f"Exchange with {MANY:,} tenants / with {FEW}", f"{ratio:.2f}")


def add_tenants(world: World, count: int) -> list[str]:
    """Adds tenants that each have their own tenant URL and access rule, and returns their ids."""
    ids = [str(UUID(int=number + 1)) for number in range(count)]
    deployment = replace(world.deployment(), aws=Aws(world.emulator.client))
    set_access_status(deployment.read_write(), TENANT_URL, AccessStatus.ALLOWED)
    [tenant], [rule] = world.items("tenant#"), world.items("issuer#")
    items = []
    for id_ in ids:
        own = {"pk": f"tenant#{id_}", "tenant_id": id_, "issuer": url_of(id_)}
        items.append(tenant | {name: {"S": text} for name, text in own.items()})
        items.append(rule | {"pk": {"S": f"issuer#{url_of(id_)}"}})
    world.put_items(items)
    return ids


def url_of(tenant_id: str) -> str:
    return TENANT_URL if tenant_id == TENANT_ID else f"https://{tenant_id}.customers.example"


def _exchange(world: World, process: Process, tenant_ids: list[str]) -> Sample:
    tenant_id = random.choice(tenant_ids)
    return process.post(
        world.signer(tenant_id=tenant_id, tenant_url=url_of(tenant_id)).token("init")
    )
