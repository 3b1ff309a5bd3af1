// The playground's main script. It acts as Haiilo's page: it answers the plug-in's messages with
// tokens that the playground's server signs, and it sends lifecycle events.
import { claims, entryPoint, fingerprint, form, isSample, setUpForm, tenantSettings, translated, value } from "./form.js";
import { clearInitWarning, linkedPage, messageFromFrame, pageUrl, postToFrame, setHeight, showInFrame } from "./frame.js";
import { describeFlaw, recordSaveResponse, showActivity, showBusEvents, showTenantState } from "./lists.js";

const statusLine = document.querySelector("#status");
const saveButton = document.querySelector("#save");
const STOPPED = "The local stack has stopped. Start it again with the same command, such as make dev.";
// The form's values at the time when the frame was loaded. The frame's tokens and saved settings come
// from these values, because a page in Haiilo never changes its tenant or user while it is open.
let loaded;

async function api(route, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`/api/${route}`, body === undefined ? {} : post).catch(() => {
    throw new Error(STOPPED);
  });
  const result = await response.json();
  if (!response.ok) throw new Error(result.error);
  return result;
}

function showingErrors(action) {
  return async (event) => {
    try {
      return await action(event);
    } catch (error) {
      showStatus(error.message, "bad");
    }
  };
}

// Returns an event listener that shows the action's result below `row`, where the user has just clicked.
function reportingBelow(row, action) {
  return async (event) => {
    event.preventDefault();
    showStatus("");
    row.after(statusLine);
    await showingErrors(action)(event);
  };
}

function showStatus(text, style = "") {
  // An error that repeats at every refresh must not keep scrolling the page.
  if (text === statusLine.textContent) return;
  statusLine.textContent = text;
  statusLine.className = style;
  if (text) statusLine.scrollIntoView({ block: "nearest" });
}

function tokenRequest(kind) {
  const names = ["tenant_url", "tenant_id", "user_id", "flaw", "entry_point"];
  return { kind, ...Object.fromEntries(names.map((name) => [name, value(name)])) };
}

// The values that a configuration view saves belong to one tenant and one entry point. They are added
// to later init tokens as `cfg.*` claims.
const savedKey = ({ entry_point: id }) => `saved ${id}`;
const withSavedClaims = ({ init, settings }) => ({ ...init, saved: settings.read()[savedKey(init)] ?? {} });

function readForm() {
  return { init: { ...tokenRequest("init"), claims: claims() }, settings: tenantSettings(), fingerprint: fingerprint() };
}

async function loadPlugin() {
  const entry = entryPoint();
  const [isConfig, isStrict] = [value("view") === "config", form.elements.strict.checked];
  const manifestUrl = isConfig ? entry?.configUrl : entry?.url;
  const url = isSample() ? new URL(setup.sample_url, location.href) : pageUrl(value("plugin"), manifestUrl);
  const chosen = readForm();
  await api("allow-origin", url.origin);
  loaded = chosen;
  showLoadedValues();
  showInFrame(url, isStrict);
  saveButton.hidden = !isConfig;
}

function showLoadedValues() {
  if (!loaded) return;
  const { tenant_id: tenantId, tenant_url: tenantUrl, flaw } = loaded.init;
  document.querySelector("#loaded-tenant").textContent = `tenant ${tenantId} on ${tenantUrl}`;
  document.querySelector("#loaded-flaw").textContent = describeFlaw(flaw);
  document.querySelector("#form-changed").textContent =
    loaded.fingerprint === fingerprint() ? "" : "The form has changed. Press Load plug-in to give the plug-in the new values.";
}

async function sendToFrame(request) {
  const recipient = loaded;
  const { token } = await api("token", request);
  // If another page has been loaded in the meantime, the token is not meant for it.
  if (recipient === loaded) postToFrame(token);
}

async function handleMessage(event) {
  const message = messageFromFrame(event);
  if (message?.sub === "init") {
    clearInitWarning();
    await sendToFrame({ ...withSavedClaims(loaded), claims: { ...loaded.init.claims, jti: message.jti } });
  } else if (message?.sub === "setHeight") {
    setHeight(message.height);
  } else if (message?.sub === "setConfig") {
    handleSaveResponse(message);
  }
}

// Handles the configuration view's response to a save request. `data` is an object with the values
// to store, `true` if there is nothing to store, or `false` if the view declines to save.
function handleSaveResponse({ jti, data }) {
  recordSaveResponse(jti, data);
  if (data === false) return showStatus("The configuration view declined to save.", "bad");
  const values = Object.entries(data ?? {}).map(([key, each]) => [`cfg.${key}`, each]);
  if (data !== true) loaded.settings.update({ [savedKey(loaded.init)]: Object.fromEntries(values) });
  showStatus(`Saved: ${values.map(([name]) => name).join(", ") || "nothing"}`, "good");
}

async function sendEvent({ target }) {
  const request = tokenRequest(target.dataset.event);
  const { status, problem } = await api("event", request);
  const lines = [`${target.textContent}: HTTP ${status}`, describeFlaw(request.flaw), problem];
  showStatus(lines.filter(Boolean).join("\n"), status < 300 ? "good" : "bad");
}

async function refresh() {
  showActivity(await api("activity"));
  showBusEvents(await api("bus"));
  if (statusLine.textContent === STOPPED) showStatus("");
  // A half-typed line under "More claims" causes an error, which must not replace the last action's result.
  showTenantState(await askForTenantState().catch((error) => ({ text: error.message })));
}

const askForTenantState = async () => api("tenant", withSavedClaims(readForm()));

async function start() {
  const { manifest, warnings, events } = await api("manifest");
  const page = await showingErrors(linkedPage)();
  setUpForm(setup, manifest, page);
  document.querySelector("#plugin-name").textContent = manifest ? ` for ${translated(manifest.name)}` : "";
  for (const { where, message } of warnings) {
    document.querySelector("#warnings").appendChild(document.createElement("li")).textContent = `${where} ${message}`;
  }
  for (const button of form.querySelectorAll("[data-event]")) {
    button.addEventListener("click", reportingBelow(button.parentElement, sendEvent));
    button.disabled = !events.includes(button.dataset.event);
    button.title = button.disabled ? "The manifest does not register this event." : "";
  }
  window.addEventListener("message", showingErrors(handleMessage));
  form.addEventListener("submit", reportingBelow(document.querySelector(".toolbar .row"), loadPlugin));
  form.addEventListener("input", showLoadedValues);
  const requestSave = () => sendToFrame({ ...loaded.init, kind: "save", claims: {} });
  saveButton.addEventListener("click", reportingBelow(saveButton, requestSave));
  setInterval(showingErrors(refresh), 500);
  if (statusLine.textContent) return; // The link was refused, so do not load another page in its place.
  // The manifest's URLs point to the production site. Do not load that site unless the user asks to.
  if (manifest && !value("plugin")) showStatus("Enter where your page is served from, and load it.");
  else await loadPlugin();
}

const setup = await api("setup");
document.querySelector("#service").textContent = setup.service_url;
await showingErrors(start)();
