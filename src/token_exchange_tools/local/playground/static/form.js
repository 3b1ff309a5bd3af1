// The playground's form. This module adds inputs for the manifest's fields, remembers what the user
// enters, and turns the entered values into claims for the init token.
import { adoptSharedSettings, entriesOf, settingsOf } from "./storage.js";

export const form = document.querySelector("form");

const EXAMPLE_CONTEXT = { userName: "Test User", userEmail: "user@example.com", userLanguage: "en" };
const PAIRING_FIELD = { key: "pairingCode", label: { en: "Pairing code" } };
const configOption = form.querySelector("option[value=config]");
// For each input that was added from the manifest, this maps the input's name to {claim, field}.
const fields = new Map();
let manifest;
let pluginName;
let entries;

export const value = (name) => form.elements[name].value.trim();
export const translated = (map) => map.en ?? Object.values(map)[0];
export const entryPoint = () => manifest?.entryPoints.find(({ id }) => id === value("entry_point"));
export const isSample = () => !manifest && !value("plugin");
export const tenantSettings = () => settingsOf(pluginName, value("tenant_url"), value("tenant_id"));
// Returns a text that changes whenever any value in the form changes.
export const fingerprint = () => JSON.stringify([...new FormData(form)]);

// Fills in the form with what the user entered last time. A link replaces only the page's URL.
export function setUpForm(setup, loadedManifest, linkedPage) {
  manifest = loadedManifest;
  pluginName = manifest ? translated(manifest.name) : "";
  entries = entriesOf(pluginName);
  if (linkedPage) entries.update({ plugin: linkedPage });
  for (const name of ["tenant_url", "tenant_id", "user_id"]) form.elements[name].value = setup[name];
  if (manifest) addManifestFields();
  restoreInputs(entries.read());
  adoptSharedSettings(entries, tenantSettings(), manifest?.entryPoints.map(({ id }) => id) ?? [""]);
  showSettings();
  offerViews();
  form.addEventListener("input", rememberInput);
  form.addEventListener("reset", resetEntries);
}

function rememberInput({ target }) {
  const isSetting = fields.get(target.name)?.claim.startsWith("cfg.");
  const entered = target.type === "checkbox" ? target.checked : target.value;
  (isSetting ? tenantSettings() : entries).update({ [target.name]: entered });
  // Remove the link's query string, or a reload would replace the URL that the user has just entered.
  history.replaceState(null, "", location.pathname);
  if (["tenant_url", "tenant_id", "entry_point"].includes(target.name)) showSettings();
  if (["plugin", "entry_point"].includes(target.name)) offerViews();
}

// The chosen page stays loaded. The tenants' settings are kept too, because a pairing code is shown only once.
function resetEntries() {
  const { plugin, entry_point } = entries.read();
  entries.replace({ plugin, entry_point });
  location.reload();
}

function addManifestFields() {
  const context = (manifest.context ?? []).filter((name) => !["tenantId", "userId"].includes(name));
  const contextFields = context.map((key) => ({ key, label: { en: key }, default: EXAMPLE_CONTEXT[key] }));
  renderFields("#context", "ctx", "user", contextFields);
  const select = form.elements.entry_point;
  select.append(...manifest.entryPoints.map(({ id, name }) => new Option(translated(name), id)));
  select.parentElement.hidden = false;
  document.querySelector("#page-label").textContent = "Served from";
  form.elements.plugin.placeholder = "For example, http://localhost:5173";
}

// Shows the chosen tenant's settings: those of the whole plug-in, and those of the chosen entry point.
function showSettings() {
  const entry = entryPoint();
  renderFields("#tenant-config", "cfg", "tenant", manifest ? (manifest.config ?? []) : [PAIRING_FIELD]);
  if (entry) renderFields("#widget-config", "cfg", entry.id, entry.config ?? []);
  restoreInputs(tenantSettings().read());
}

// Offers the configuration view only if there may be one. Without a manifest, any page could be one.
function offerViews() {
  const hasConfigView = manifest ? entryPoint()?.configUrl : !isSample();
  if (!hasConfigView) configOption.remove();
  else if (!configOption.isConnected) form.elements.view.append(configOption);
  entries.update({ view: value("view") });
}

function renderFields(selector, prefix, owner, definitions) {
  const labels = definitions.map((field) => {
    const input = inputFor(field);
    input.name = `${owner} ${field.key}`;
    fields.set(input.name, { claim: `${prefix}.${field.key}`, field });
    const label = document.createElement("label");
    label.classList.toggle("check", input.type === "checkbox");
    label.append(...(input.type === "checkbox" ? [input, translated(field.label)] : [translated(field.label), input]));
    return label;
  });
  document.querySelector(selector).replaceChildren(...labels);
}

function inputFor(field) {
  const input = document.createElement(field.options ? "select" : field.type === "textarea" ? "textarea" : "input");
  if (field.options) {
    input.append(new Option("", ""), ...field.options.map((option) => new Option(translated(option.label), option.value)));
  } else if (field.type === "checkbox" || typeof field.default === "boolean") {
    return Object.assign(input, { type: "checkbox", checked: field.default === true });
  } else if (field.type === "number") {
    Object.assign(input, { type: "number", step: "any" });
  }
  for (const rule of ["pattern", "minLength", "maxLength"]) if (rule in field) input.setAttribute(rule, field[rule]);
  const placeholder = field.placeholder ? translated(field.placeholder) : "";
  return Object.assign(input, { value: field.default ?? "", required: field.required === true, placeholder });
}

function restoreInputs(entered) {
  for (const input of form.elements) {
    if (!Object.hasOwn(entered, input.name)) continue;
    // A stored choice may have been removed from the manifest since the user selected it.
    const isGone = input.options && ![...input.options].some((option) => option.value === entered[input.name]);
    if (!isGone) input[input.type === "checkbox" ? "checked" : "value"] = entered[input.name];
  }
}

export function claims() {
  const fromManifest = [...form.elements]
    .filter((input) => fields.has(input.name) && input.value !== "")
    .map((input) => [fields.get(input.name).claim, fieldValue(input, fields.get(input.name).field)]);
  const extra = value("claims").split("\n").filter((line) => line.trim()).map(parseExtraClaim);
  return Object.fromEntries([...fromManifest, ["stt.edit", value("view") !== "widget"], ...extra]);
}

function fieldValue(input, field) {
  if (field.options) return field.options[input.selectedIndex - 1].value;
  if (input.type === "checkbox") return input.checked;
  return input.type === "number" ? input.valueAsNumber : input.value;
}

function parseExtraClaim(line) {
  const [, name, text] = /^([^=]+)=(.*)$/.exec(line.trim()) ?? [];
  if (!name) throw new Error(`Write claims as name=value, not: ${line}`);
  return [name.trim(), parseClaimValue(text.trim())];
}

// Converts text to a boolean or a number where possible, because Haiilo sends those as JSON values.
// Text that the conversion would change, such as "007", stays a string.
function parseClaimValue(text) {
  if (text === "true" || text === "false") return text === "true";
  return Number.isFinite(Number(text)) && String(Number(text)) === text ? Number(text) : text;
}
