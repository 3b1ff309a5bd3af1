// The plug-in's iframe, and the messages that Haiilo's adapter sends from it.
const SRC = "playground-widget";
const DOCUMENTED_SANDBOX = "allow-scripts allow-forms allow-popups allow-downloads";
const MAX_HEIGHT = 20_000;
const PATIENCE_MS = 3000;
const frame = document.querySelector("iframe");
const silenceNote = document.querySelector("#silence");
let pluginOrigin;
let silenceTimer;

export function showInFrame(url, strict) {
  expectMessageFrom(url.href, strict);
  url.searchParams.set("src", SRC);
  pluginOrigin = strict ? "null" : url.origin;
  frame.sandbox = strict ? DOCUMENTED_SANDBOX : `${DOCUMENTED_SANDBOX} allow-same-origin`;
  frame.style.height = "";
  frame.src = url;
  frame.scrollIntoView({ block: "nearest" }); // Out of sight, it would not report its height.
}

// A browser does not tell us that another origin's frame failed to load. Silence is the only sign.
function expectMessageFrom(address, strict) {
  const cors = strict ? " In this sandbox, its server must send Access-Control-Allow-Origin: *." : "";
  const note = `Nothing at ${address} has asked for an init token. Is the address right, and its server running?${cors}`;
  endSilence();
  silenceTimer = setTimeout(() => (silenceNote.textContent = note), PATIENCE_MS);
}

export function endSilence() {
  clearTimeout(silenceTimer);
  silenceNote.textContent = "";
}

export function postToFrame(token) {
  // A sandboxed page has no origin that could be named.
  frame.contentWindow.postMessage(token, pluginOrigin === "null" ? "*" : pluginOrigin);
}

export function messageFromFrame({ source, origin, data }) {
  // Only the page that the user loaded, not one that it embedded or, if we can tell, navigated to.
  const isOurs = source === frame.contentWindow && origin === pluginOrigin;
  return isOurs && [SRC, `${SRC}-cfg`].includes(data?.iss) ? data : undefined;
}

export function setHeight(height) {
  if (Number.isFinite(height) && height >= 0) frame.style.height = `${Math.min(Math.ceil(height), MAX_HEIGHT)}px`;
}

// With a manifest, `typed` stands in for wherever the plug-in will be hosted.
export function pageUrl(typed, inManifest) {
  const base = /^[\w.-]+(:\d+)?(\/|$)/.test(typed) ? `http://${typed}` : typed;
  let url = URL.canParse(base) ? new URL(base) : undefined;
  if (inManifest && URL.canParse(inManifest)) {
    const { pathname, search, hash } = new URL(inManifest);
    url = typed ? url && new URL(`${url.protocol}//${url.host}${pathname}${search}${hash}`) : new URL(inManifest);
  } else if (inManifest) {
    url = URL.canParse(inManifest, base) ? new URL(inManifest, base) : undefined;
  }
  if (!/^https?:$/.test(url?.protocol) || url.origin === location.origin) {
    throw new Error("The plug-in's page needs an http:// or https:// address of its own.");
  }
  return url;
}
