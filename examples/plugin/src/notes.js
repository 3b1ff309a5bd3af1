// The "Team notes" widget: lists, adds and deletes notes through the API in ../server/.
import { PluginAdapter } from "@coyoapp/plugin-adapter";
import { createTokenClient } from "haiilo-token-client";
import { showFailure } from "./failure.js";

const DOUBLE_CLICK_MS = 500;

// Read these URLs from a file, never from the query string. Otherwise an attacker could craft a
// link that makes the page send its tokens to the attacker's server.
const { serviceUrl, notesUrl } = await (await fetch("config.json")).json();
const adapter = new PluginAdapter();
const client = createTokenClient({ adapter, serviceUrl, apiOrigins: [notesUrl] });
const form = document.querySelector("form");
const statusLine = document.querySelector("[role=status]");
const beingDeleted = new Set();
let previousUpdate = Promise.resolve();

// Every route of the API responds with the updated list of notes, which this function returns.
async function callApi(method, path = "", body = undefined) {
  const headers = { "Content-Type": "application/json" };
  const response = await client.fetch(notesUrl + path, { method, headers, body: JSON.stringify(body) });
  // The note is already gone, for example because it was deleted in another tab.
  if (method === "DELETE" && response.status === 404) return callApi("GET");
  if (!response.ok) throw new Error(`The API responded with HTTP ${response.status}.`);
  return response.json();
}

// Shows the list that `getNotes` returns, and resolves to whether that worked. Updates run one after
// another, because a slow response could otherwise replace a newer list with an older one.
function update(getNotes) {
  previousUpdate = previousUpdate.then(async () => {
    try {
      const notes = await getNotes();
      document.querySelector("ul").replaceChildren(...notes.map(renderNote));
      statusLine.textContent = `Notes: ${notes.length}`;
      statusLine.classList.remove("error");
      return true;
    } catch (error) {
      showFailure(statusLine, error);
      return false;
    } finally {
      // The adapter misses a change of height within 50 ms of the last one, unless it is called again.
      adapter.observeHeight();
    }
  });
  return previousUpdate;
}

function renderNote({ id, text, author, may_delete: mayDelete }) {
  const item = document.createElement("li");
  const name = Object.assign(document.createElement("b"), { textContent: `${author}:` });
  item.appendChild(document.createElement("span")).append(name, ` ${text}`);
  item.id = id;
  item.classList.toggle("deleting", beingDeleted.has(id));
  if (mayDelete) {
    const button = item.appendChild(document.createElement("button"));
    button.textContent = "Delete";
    // `detail` is 2 for the second click of a double-click, which may land on the next note's button.
    button.addEventListener("click", ({ detail }) => detail < 2 && deleteNote(id));
  }
  return item;
}

async function addNote(event) {
  event.preventDefault();
  const input = form.elements.text;
  const text = input.value.trim();
  if (!text) return;
  // Empty the field at once. A double-click then adds only one note, and the user can type the next.
  input.value = "";
  statusLine.textContent = "Saving …";
  statusLine.classList.remove("error");
  const isSaved = await update(() => callApi("POST", "", { text }));
  if (!isSaved) input.value = `${text} ${input.value}`.trim();
}

async function deleteNote(id) {
  if (beingDeleted.has(id)) return;
  beingDeleted.add(id);
  document.getElementById(id).classList.add("deleting");
  // Keep the row for a moment, because some touch screens report a double tap as two single clicks.
  const pause = new Promise((resolve) => setTimeout(resolve, DOUBLE_CLICK_MS));
  await update(() => callApi("DELETE", `/${id}`).finally(() => pause));
  beingDeleted.delete(id);
  document.getElementById(id)?.classList.remove("deleting");
}

// Shows the heading that a user saved in the configuration view (settings.js). Setting textContent
// instead of innerHTML prevents that user from injecting HTML.
async function showHeading() {
  const { cfg } = await client.context();
  document.querySelector("h1").textContent = cfg?.heading ?? "";
}

form.addEventListener("submit", addNote);
// Before this point, the button would have submitted the form to the page's own URL.
form.querySelector("button").disabled = false;
// Both calls need Haiilo's init token. If Haiilo sends none, `update` shows the error to the user,
// so the same error from showHeading can be ignored.
await Promise.allSettled([showHeading(), update(() => callApi("GET"))]);
