// Tests the helper in Node, against fake servers. test_example_plugin.py tests it in a browser.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { createTokenClient, TokenExchangeError } from "../../browser/index.js";

async function serve(t, respond) {
  const seen = [];
  const server = createServer(async (request, response) => {
    seen.push({ url: request.url, authorization: request.headers.authorization, body: await text(request) });
    const result = respond(seen.at(-1), seen.length);
    if (typeof result === "function") return result(response);
    const [status, body, headers] = result;
    response.writeHead(status, headers).end(JSON.stringify(body));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, seen };
}

async function setUp(t, api = () => [200, {}]) {
  const world = { now: 0, monotonic: 0, pauses: [], failures: [], inits: 0, timeouts: [], haiiloIsSilent: false };
  t.mock.method(Date, "now", () => world.now * 1000);
  t.mock.method(performance, "now", () => world.monotonic * 1000);
  const realTimeout = setTimeout;
  t.mock.method(globalThis, "setTimeout", (callback, ms, ...rest) => {
    // The helper's timeouts never fire by themselves. A test triggers them with world.fireTimeout.
    if (callback.name === "giveUp") return void world.timeouts.push({ seconds: ms / 1000, fire: callback });
    // Other named callbacks belong to Node's fetch. The unnamed ones are the helper's backoff pauses.
    if (callback.name) return realTimeout(callback, ms, ...rest);
    world.pauses.push(ms / 1000);
    return realTimeout(callback, 0);
  });
  const issue = (_, count) => world.failures.shift() ?? [200, { access_token: `b${count}`, expires_in: 900 }];
  world.service = await serve(t, issue);
  world.api = await serve(t, api);
  const newInit = () => ({ token: `i${++world.inits}`, claims: { cfg: { title: "Poll" } } });
  const adapter = { init: async () => (world.haiiloIsSilent ? new Promise(() => {}) : newInit()) };
  world.fireTimeout = (seconds) => world.timeouts.findLast((timeout) => timeout.seconds === seconds).fire();
  world.client = createTokenClient({ adapter, serviceUrl: `${world.service.url}/`, apiOrigins: [world.api.url] });
  return world;
}

const noResponse = () => {};
const stalledBody = (response) => response.writeHead(200).write("{");
const dropConnection = (response) => response.destroy();

async function until(condition) {
  while (!condition()) await new Promise(setImmediate);
}

test("parallel callers share one exchange", async (t) => {
  const { client, service } = await setUp(t);

  assert.deepEqual(await Promise.all([client.getToken(), client.getToken()]), ["b1", "b1"]);
  assert.deepEqual(service.seen, [{ url: "/auth/init", authorization: undefined, body: "token=i1" }]);
});

test("the token is renewed a minute early, through a fresh init", async (t) => {
  const world = await setUp(t);
  await world.client.getToken();

  world.now = 839;
  assert.equal(await world.client.getToken(), "b1");
  world.now = 840;
  assert.equal(await world.client.getToken(), "b2");
  assert.equal(world.service.seen[1].body, "token=i2");
});

test("a 401 is retried once, with the body, and parallel retries share the new token", async (t) => {
  const { client, api, service } = await setUp(t, () => [401, {}]);

  const post = () => client.fetch(api.url, { method: "POST", body: "vote" });
  const responses = await Promise.all([post(), post()]);

  assert.deepEqual(responses.map((response) => response.status), [401, 401]);
  assert.deepEqual(api.seen.map((r) => `${r.authorization} ${r.body}`).sort(), [
    ...["Bearer b1 vote", "Bearer b1 vote", "Bearer b2 vote", "Bearer b2 vote"],
  ]);
  assert.equal(service.seen.length, 2);
});

test("retries back off exponentially and respect Retry-After", async (t) => {
  const world = await setUp(t);
  world.failures = [[503, {}, { "Retry-After": "8" }], [429, {}], [503, {}]];

  assert.equal(await world.client.getToken(), "b4");
  assert.equal(world.pauses.length, 3);
  [8, 2, 4].forEach((least, i) => assert.ok(world.pauses[i] >= least && world.pauses[i] <= least * 1.25));
});

test("during an outage the old token is used until it expires", async (t) => {
  const world = await setUp(t);
  await world.client.getToken();
  world.failures = Array(8).fill([503, { reason: "signing_unavailable" }]);

  world.now = 899;
  assert.equal(await world.client.getToken(), "b1");
  world.now = 900;
  await assert.rejects(world.client.getToken(), { status: 503, reason: "signing_unavailable" });
  assert.equal(await world.client.getToken(), "b10");
});

test("a refusal is not retried, and the old token is dropped", async (t) => {
  const world = await setUp(t);
  await world.client.getToken();
  world.failures = [[403, { reason: "not_installed", error_description: "Why.", request_id: "r" }]];
  world.now = 850;

  const error = await world.client.getToken().catch((caught) => caught);

  assert.ok(error instanceof TokenExchangeError);
  assert.deepEqual([error.reason, error.message, error.requestId], ["not_installed", "Why.", "r"]);
  assert.equal(world.inits, 2);
});

test("only apiOrigins get the token, even after a redirect", async (t) => {
  const other = await serve(t, () => [200, {}]);
  const { client, api } = await setUp(t, () => [307, {}, { Location: other.url }]);

  await assert.rejects(client.fetch(other.url), /not in apiOrigins/);
  await assert.rejects(client.fetch(new Request(other.url)), /not in apiOrigins/);
  assert.deepEqual(other.seen, []);
  await client.fetch(api.url);
  assert.deepEqual(other.seen.map((request) => request.authorization), [undefined]);
});

test("no token travels over plain HTTP", () => {
  for (const url of ["http://api.example", "http://localhost.example", "http://localhost:1@a.example", "api.example"]) {
    assert.throws(() => createTokenClient({ serviceUrl: url }), /serviceUrl must start with https/);
    assert.throws(() => createTokenClient({ serviceUrl: "https://a.example", apiOrigins: [url] }), /apiOrigins/);
  }
});

for (const hang of [noResponse, stalledBody]) {
  test(`an exchange times out on ${hang.name}, and later calls still work`, async (t) => {
    const world = await setUp(t);
    world.failures = [hang];
    const first = world.client.getToken();
    await until(() => world.service.seen.length);

    world.fireTimeout(10);

    await assert.rejects(first, { reason: "timeout", status: 0 });
    assert.equal(await world.client.getToken(), "b2");
  });
}

test("an abort affects only the caller that aborted", async (t) => {
  const world = await setUp(t);
  let held;
  world.failures = [(response) => (held = response)];
  const controller = new AbortController();
  const [aborted, other] = [world.client.fetch(world.api.url, { signal: controller.signal }), world.client.getToken()];
  await until(() => held);

  controller.abort();

  await assert.rejects(aborted, { name: "AbortError" });
  held.end(JSON.stringify({ access_token: "late", expires_in: 900 }));
  assert.equal(await other, "late");
  await assert.rejects(world.client.getToken({ signal: controller.signal }), { name: "AbortError" });
  assert.deepEqual(world.api.seen, []);
});

test("an abort passes the caller's own reason on", async (t) => {
  const { client } = await setUp(t);
  const reason = new Error("The user left.");

  await assert.rejects(client.getToken({ signal: AbortSignal.abort(reason) }), reason);
});

test("an abort also ends the call to the API", async (t) => {
  const { client, api } = await setUp(t, () => noResponse);
  const controller = new AbortController();
  const call = client.fetch(api.url, { signal: controller.signal });
  await until(() => api.seen.length);

  controller.abort();

  await assert.rejects(call, { name: "AbortError" });
});

for (const stuck of ["service", "Haiilo"]) {
  test(`a valid token is used when the renewal gets no response from ${stuck}`, async (t) => {
    const world = await setUp(t);
    await world.client.getToken();
    Object.assign(world, { now: 850, failures: [noResponse], haiiloIsSilent: stuck === "Haiilo" });
    const first = world.client.getToken();

    world.fireTimeout(0.75);

    assert.deepEqual([await first, await world.client.getToken()], ["b1", "b1"]);
  });
}

test("a second init that Haiilo ignores fails after three seconds", async (t) => {
  const world = await setUp(t);
  await world.client.getToken();
  Object.assign(world, { now: 900, haiiloIsSilent: true });
  const call = world.client.getToken();

  world.fireTimeout(3);

  await assert.rejects(call, { reason: "no_init_token", message: /Reload/ });
});

for (const [situation, srcId, search, message] of [
  ["the adapter found no src", "", "?src=added-later", /`src` parameter is missing/],
  ["the URL lost src after the adapter read it", "widget", "", /Reload/],
  ["a custom adapter's URL has no src", undefined, "?tab=1", /`src` parameter is missing/],
  ["a custom adapter's URL has an empty src", undefined, "?src=", /`src` parameter is missing/],
  ["a custom adapter's URL has a src", undefined, "?src=widget", /Reload/],
]) {
  test(`no_init_token names the right cause when ${situation}`, async (t) => {
    globalThis.location = { search };
    t.after(() => delete globalThis.location);
    const adapter = { srcId, init: () => Promise.reject(new Error("Timed out")) };
    const client = createTokenClient({ adapter, serviceUrl: "https://auth.example" });

    await assert.rejects(client.context(), { reason: "no_init_token", status: 0, message });
  });
}

test("a dropped connection is retried with the same init token, unless that token was used", async (t) => {
  const world = await setUp(t);
  world.failures = [dropConnection, [401, { reason: "token_replayed" }]];

  assert.equal(await world.client.getToken(), "b3");
  assert.deepEqual(world.service.seen.map(({ body }) => body), ["token=i1", "token=i1", "token=i2"]);
});

test("four dropped connections give the reason unreachable", async (t) => {
  const world = await setUp(t);
  world.failures = Array(4).fill(dropConnection);

  await assert.rejects(world.client.getToken(), { reason: "unreachable" });
  assert.equal(world.service.seen.length, 4);
});

for (const status of [301, 302, 303, 307, 308]) {
  test(`after a ${status} redirect to a 401, a read is retried but a write is not`, async (t) => {
    const { client, api } = await setUp(t, ({ url }) => (url === "/" ? [status, {}, { Location: "/next" }] : [401, {}]));

    for (const [method, times] of Object.entries({ POST: 1, PUT: 1, PATCH: 1, DELETE: 1, GET: 2 })) {
      api.seen.length = 0;
      assert.equal((await client.fetch(api.url, { method })).status, 401);
      assert.equal(api.seen.filter(({ url }) => url === "/").length, times, method);
    }
  });
}

test("a 401 from one route does not block other routes while Haiilo does not respond", async (t) => {
  const world = await setUp(t, ({ url }) => [url === "/admin" ? 401 : 200, {}]);
  await world.client.getToken();
  world.haiiloIsSilent = true;
  const rejected = world.client.fetch(`${world.api.url}/admin`);
  await until(() => world.timeouts.some(({ seconds }) => seconds === 3));

  assert.equal((await world.client.fetch(world.api.url)).status, 200);
  world.fireTimeout(3);

  assert.equal((await rejected).status, 401);
  assert.equal((await world.client.fetch(world.api.url)).status, 200);
  assert.deepEqual(world.api.seen.map((request) => request.authorization), Array(3).fill("Bearer b1"));
});

for (const [clock, now, monotonic] of [
  ["is set back a little", 600, 900],
  ["is set back an hour", -2700, 900],
  ["is set back while the machine sleeps", -2700, 5],
]) {
  test(`an expired token is not used when the clock ${clock}`, async (t) => {
    const world = await setUp(t);
    await world.client.getToken();

    Object.assign(world, { now, monotonic });

    assert.deepEqual([await world.client.getToken(), await world.client.getToken()], ["b2", "b2"]);
  });
}

for (const reason of ["token_expired", "token_replayed"]) {
  test(`an init token that is refused as ${reason} is replaced at once, and only once`, async (t) => {
    const world = await setUp(t);
    world.failures = [[401, { reason }]];
    assert.equal(await world.client.getToken(), "b2");

    Object.assign(world, { now: 900, failures: Array(4).fill([401, { reason }]) });
    await assert.rejects(world.client.getToken(), { reason });

    assert.deepEqual(world.service.seen.map(({ body }) => body), ["token=i1", "token=i2", "token=i3", "token=i4"]);
    assert.deepEqual(world.pauses, []);
  });
}

test("trying again after an outage needs no second init", async (t) => {
  const world = await setUp(t);
  world.failures = Array(4).fill([503, {}]);
  await assert.rejects(world.client.getToken(), { status: 503 });

  assert.equal(await world.client.getToken(), "b5");
  assert.equal(world.inits, 1);
});

for (const [order, calls] of Object.entries({
  "at once": (client) => Promise.all([client.context(), client.getToken()]),
  "context first": async (client) => [await client.context(), await client.getToken()],
  "token first": async (client) => [await client.getToken(), await client.context()].reverse(),
})) {
  test(`the context and the first token share one init: ${order}`, async (t) => {
    const world = await setUp(t);

    assert.deepEqual(await calls(world.client), [{ cfg: { title: "Poll" } }, "b1"]);
    assert.equal(world.inits, 1);
  });
}

test("context() does not call the service, and still works after the init token expires", async (t) => {
  const world = await setUp(t);
  await world.client.context();
  world.now = 46;

  assert.equal((await world.client.context()).cfg.title, "Poll");
  assert.deepEqual([world.inits, world.service.seen], [1, []]);
  await world.client.getToken();
  assert.equal(world.service.seen[0].body, "token=i2");
});

test("context() can be called again after Haiilo did not respond", async (t) => {
  const world = await setUp(t);
  world.haiiloIsSilent = true;
  const call = world.client.context();

  world.fireTimeout(10);

  await assert.rejects(call, { reason: "no_init_token" });
  world.haiiloIsSilent = false;
  assert.equal((await world.client.context()).cfg.title, "Poll");
});

function goOffline(t) {
  const original = Object.getOwnPropertyDescriptor(globalThis, "navigator");
  Object.defineProperty(globalThis, "navigator", { value: { onLine: false }, configurable: true });
  t.after(() => (original ? Object.defineProperty(globalThis, "navigator", original) : delete globalThis.navigator));
}

test("an offline browser is named as the cause, and the reasons stay the same", async (t) => {
  const world = await setUp(t);
  goOffline(t);

  world.haiiloIsSilent = true;
  const withoutInit = world.client.getToken();
  world.fireTimeout(10);
  await assert.rejects(withoutInit, { reason: "no_init_token", message: /offline/ });

  Object.assign(world, { haiiloIsSilent: false, failures: [...Array(4).fill(dropConnection), noResponse] });
  await assert.rejects(world.client.getToken(), { reason: "unreachable", message: /offline/ });

  const withoutResponse = world.client.getToken();
  await until(() => world.service.seen.length === 5);
  world.fireTimeout(10);
  await assert.rejects(withoutResponse, { reason: "timeout", message: /offline/ });
});

test("a service on localhost still works while the browser is offline", async (t) => {
  const { client } = await setUp(t);
  goOffline(t);

  assert.equal(await client.getToken(), "b1");
});
