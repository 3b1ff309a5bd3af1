"""Any order and repetition of a history gives the state that its true order gives."""

import uuid
from dataclasses import dataclass

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.world import rsa_key

REMOVALS = ("uninstall", "instance_remove")


@dataclass(frozen=True)
class Event:
    kind: str
    second: int
    plugin: str
    widget: str


events = st.builds(
    Event,
    st.sampled_from(["install", "instance_add"] * 2 + list(REMOVALS)),
    st.integers(0, 3),
    st.sampled_from(["p", "p", "q"]),
    st.sampled_from(["v", "w"]),
)


def model(history):
    """The obvious implementation, which needs the events in their true order."""
    installed, widgets = set(), set()
    for event in sorted(history, key=lambda event: (event.second, event.kind in REMOVALS)):
        if event.kind == "install":
            installed.add(event.plugin)
        elif event.kind == "uninstall":
            installed.discard(event.plugin)
            widgets = {widget for widget in widgets if widget[0] != event.plugin}
        elif event.kind == "instance_add":
            widgets.add((event.plugin, event.widget))
        else:
            widgets.discard((event.plugin, event.widget))
    return installed, {widget for widget in widgets if widget[0] in installed}


@st.composite
def deliveries(draw):
    history = draw(st.lists(events, min_size=3, max_size=7))
    repeats = draw(st.lists(st.sampled_from(history), max_size=3))
    return history, draw(st.permutations(history + repeats))


def test_any_delivery_of_a_history_gives_the_models_state(world):
    function = world.start()
    store = function.service.lifecycle.tenants
    quick = {"key": rsa_key("quick"), "jku": world.key_host.publish(rsa_key("quick").public_key())}

    @settings(max_examples=50)
    @given(deliveries())
    def check(delivery):
        history, arrivals = delivery
        signer = quick | {"tenant_id": str(uuid.uuid4())}
        for event in arrivals:
            claims = {
                "iat": world.clock.now - 10 + event.second,
                "pluginId": event.plugin,
                "instanceId": event.widget,
            }
            assert function.event(event.kind, claims, **signer).verdict == "201"

        installed, widgets = model(history)
        tenant = store.get(signer["tenant_id"])
        assert function.exchange(**signer).status == (200 if installed else 403)
        assert {id_ for id_, p in tenant.installations.items() if p.is_present} == installed
        assert {(w.plugin_id, w.instance_id) for w in store.widgets(tenant)} == widgets

    check()
