import { claims, entryPoint, form, setUpForm, translated, value } from "./form.js";
import { endSilence, messageFromFrame, pageUrl, postToFrame, setHeight, showInFrame } from "./frame.js";
import { noteSaveAnswer, showActivity, showBus, showTenantState } from "./lists.js";

const statusLine = document.querySelector("#status");
const saveButton = document.querySelector("#save");
const STOPPED = "The local stack has stopped. Start it again with make dev.";

async function api(route, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`/api/${route}`, body === undefined ? {} : post).catch(() => {
    throw new Error(STOPPED);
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

function order(kind, more = {}) {
  const names = ["tenant_url", "tenant_id", "user_id", "flaw", "entry_point"];
  return { kind, ...more, ...Object.fromEntries(names.map((name) => [name, value(name)])) };
}

// What the entry point's configuration view has saved, as claims.
const savedKey = () => `saved ${value("entry_point")}`;
const saved = () => JSON.parse(localStorage.getItem(savedKey())) ?? {};

async function loadPlugin(event) {
  event?.preventDefault();
  const entry = entryPoint();
  const isConfig = value("view") === "config";
  const url = entry
    ? pageUrl(value("plugin"), isConfig ? entry.configUrl : entry.url)
    : pageUrl(value("plugin") || setup.sample_url);
  claims(); // Report a mistake now, not when the plug-in asks.
  await api("allow-origin", url.origin);
  showInFrame(url, form.elements.strict.checked);
  saveButton.hidden = !isConfig;
  say("");
}

async function answer(event) {
  const message = messageFromFrame(event);
  if (message?.sub === "init") {
    endSilence();
    const init = order("init", { claims: { ...claims(), jti: message.jti }, saved: saved() });
    postToFrame((await api("token", init)).token);
  } else if (message?.sub === "setHeight") {
    setHeight(message.height);
  } else if (message?.sub === "setConfig") {
    takeSaveAnswer(message);
  }
}

// The adapter's `respond` takes the values to store, `true` for "nothing to store", or `false`.
function takeSaveAnswer({ jti, data }) {
  noteSaveAnswer(jti, data);
  if (data === false) return say("The configuration view declined to save.", "bad");
  const values = Object.entries(data ?? {}).map(([key, each]) => [`cfg.${key}`, each]);
  if (data !== true) localStorage.setItem(savedKey(), JSON.stringify(Object.fromEntries(values)));
  say(`Saved: ${values.map(([name]) => name).join(", ") || "nothing"}`, "good");
}

async function sendEvent({ target }) {
  const { status } = await api("event", order(target.dataset.event));
  say(`${target.textContent}: HTTP ${status}`, status < 300 ? "good" : "bad");
}

async function refresh() {
  showActivity(await api("activity"));
  showBus(await api("bus"));
  showTenantState(await api("tenant", order("init")));
  if (statusLine.textContent === STOPPED) say("");
}

async function start() {
  const { manifest, warnings, events } = await api("manifest");
  setUpForm(setup, manifest);
  document.querySelector("#plugin-name").textContent = manifest ? ` for ${translated(manifest.name)}` : "";
  for (const { where, message } of warnings) {
    document.querySelector("#warnings").appendChild(document.createElement("li")).textContent = `${where} ${message}`;
  }
  for (const button of form.querySelectorAll("[data-event]")) {
    button.addEventListener("click", reporting(sendEvent));
    button.disabled = !events.includes(button.dataset.event);
    button.title = button.disabled ? "The manifest does not register this event." : "";
  }
  window.addEventListener("message", reporting(answer));
  form.addEventListener("submit", reporting(loadPlugin));
  form.addEventListener("reset", () => localStorage.removeItem(savedKey()));
  saveButton.addEventListener("click", reporting(async () => postToFrame((await api("token", order("save"))).token)));
  setInterval(reporting(refresh), 500);
  // Unasked, it loads nothing from where the plug-in is hosted for real.
  if (manifest && !value("plugin")) say("Enter where your page is served from, and load it.");
  else await loadPlugin();
}

const setup = await api("setup");
document.querySelector("#service").textContent = setup.service_url;
await reporting(start)();
