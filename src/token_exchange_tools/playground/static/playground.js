// All that is shown goes through textContent: users and plug-ins choose much of it.
const SRC = "playground-widget";
const form = document.querySelector("form");
const frame = document.querySelector("iframe");
const statusLine = document.querySelector("#status");
const entries = new Map();
let pluginOrigin;

async function api(route, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`/api/${route}`, body === undefined ? {} : post).catch(() => {
    throw new Error("The local stack has stopped. Start it again with make dev, then reload.");
  });
  const result = await response.json();
  if (!response.ok) throw new Error(result.error);
  return result;
}

function reporting(action) {
  return async (event) => {
    try {
      await action(event);
    } catch (error) {
      say(error.message, "bad");
    }
  };
}

function say(text, mood = "") {
  statusLine.textContent = text;
  statusLine.className = mood;
}

function order(kind, claims = {}) {
  const value = (name) => form.elements[name].value.trim();
  const names = ["tenant_url", "tenant_id", "user_id", "flaw"];
  return { kind, claims, ...Object.fromEntries(names.map((name) => [name, value(name)])) };
}

function typedClaims() {
  const lines = form.elements.claims.value.split("\n").filter((line) => line.trim());
  return Object.fromEntries(
    lines.map((line) => {
      const [, name, text] = /^([^=]+)=(.*)$/.exec(line.trim()) ?? [];
      if (!name) throw new Error(`Write claims as name=value, not: ${line}`);
      return [name.trim(), typed(text.trim())];
    }),
  );
}

// Numbers and booleans as Haiilo sends them; "007" stays text.
function typed(text) {
  if (text === "true" || text === "false") return text === "true";
  return Number.isFinite(Number(text)) && String(Number(text)) === text ? Number(text) : text;
}

function pluginUrl() {
  const text = form.elements.plugin.value.trim() || setup.sample_url;
  const absolute = /^[\w.-]+(:\d+)?(\/|$)/.test(text) ? `http://${text}` : text;
  const url = URL.canParse(absolute) ? new URL(absolute) : undefined;
  if (!/^https?:$/.test(url?.protocol) || url.origin === location.origin) {
    throw new Error("The plug-in's page needs an http:// or https:// address of its own.");
  }
  url.searchParams.set("src", SRC);
  return url;
}

async function loadPlugin(event) {
  event?.preventDefault();
  const url = pluginUrl();
  typedClaims(); // Report a mistake now, not when the plug-in asks.
  await api("allow-origin", url.origin);
  pluginOrigin = url.origin;
  frame.src = url;
  say("");
}

async function answerInit({ source, origin, data }) {
  // Only the page that the user loaded, not one that it navigated to or embedded.
  if (source !== frame.contentWindow || origin !== pluginOrigin) return;
  if (data?.sub !== "init" || ![SRC, `${SRC}-cfg`].includes(data.iss)) return;
  const { token } = await api("token", order("init", { ...typedClaims(), jti: data.jti }));
  source.postMessage(token, origin);
}

async function sendEvent({ target }) {
  // Without iat, events apply in the order of the clicks, even within one second.
  const { status } = await api("event", order(target.dataset.event, { iat: null }));
  say(`${target.textContent}: HTTP ${status}`, status < 300 ? "good" : "bad");
}

function entryFor(number) {
  if (!entries.has(number)) {
    const entry = document.querySelector("#entry").content.firstElementChild.cloneNode(true);
    const list = document.querySelector("#activity");
    list.querySelector("details")?.removeAttribute("open");
    entry.querySelector("details").open = true;
    list.prepend(entry);
    entries.set(number, entry);
  }
  return entries.get(number);
}

async function showActivity() {
  for (const { number, token, answers } of await api("activity")) {
    const entry = entryFor(number);
    const last = answers.at(-1);
    const texts = {
      ".title": `${number}. ${token.claims.sub}`,
      ".verdict": last ? `${last.status} ${last.body.reason ?? "accepted"}` : "not sent",
      ".token": JSON.stringify(token, null, 2),
      ".answer": answers.map(({ body }) => JSON.stringify(body, null, 2)).join("\n\n"),
    };
    for (const [selector, text] of Object.entries(texts)) {
      const element = entry.querySelector(selector);
      if (element.textContent !== text) element.textContent = text; // Keeps a selection alive.
    }
    entry.querySelector(".verdict").className = `verdict ${last ? (last.status < 300 ? "good" : "bad") : ""}`;
  }
}

const setup = await api("setup");
document.querySelector("#service").textContent = setup.service_url;
for (const name of ["tenant_url", "tenant_id", "user_id"]) form.elements[name].value = setup[name];

window.addEventListener("message", reporting(answerInit));
form.addEventListener("submit", reporting(loadPlugin));
for (const button of form.querySelectorAll("[data-event]")) button.addEventListener("click", reporting(sendEvent));
setInterval(reporting(showActivity), 500);
await reporting(loadPlugin)();
