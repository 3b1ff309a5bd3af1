// Loads the plug-in into the iframe, and exchanges messages with Haiilo's adapter inside that frame.
const SRC = "playground-widget";
const DOCUMENTED_SANDBOX = "allow-scripts allow-forms allow-popups allow-downloads";
const LOOPBACK_HOST = /^(localhost|.+\.localhost|127(\.\d+){3}|\[::1\])$/;
const MAX_HEIGHT = 20_000;
const INIT_WARNING_DELAY_MS = 3000;
const initWarning = document.querySelector("#init-warning");
let frame = document.querySelector("iframe");
let pluginOrigin;
let initWarningTimer;

export function showInFrame(url, strict) {
  warnUnlessInitArrives(url.href, strict);
  url.searchParams.set("src", SRC);
  pluginOrigin = strict ? "null" : url.origin;
  // Use a new frame. The old page would otherwise live on for a moment, and could get the new page's token.
  const oldFrame = frame;
  frame = oldFrame.cloneNode();
  frame.sandbox = strict ? DOCUMENTED_SANDBOX : `${DOCUMENTED_SANDBOX} allow-same-origin`;
  frame.style.height = "";
  frame.src = url;
  frame.hidden = false;
  oldFrame.replaceWith(frame);
  // Browsers pause rendering in an off-screen frame, so the plug-in would not report its height.
  frame.scrollIntoView({ block: "nearest" });
}

// Shows a warning if the plug-in does not ask for an init token soon. This is the only way to notice
// a wrong URL, because browsers do not report that a cross-origin frame failed to load.
function warnUnlessInitArrives(url, strict) {
  const cors = strict ? " In the documented sandbox, the server must send Access-Control-Allow-Origin: *." : "";
  const note = `Nothing at ${url} has asked for an init token. Check the URL, and that its server is running.${cors}`;
  clearInitWarning();
  initWarningTimer = setTimeout(() => (initWarning.textContent = note), INIT_WARNING_DELAY_MS);
}

export function clearInitWarning() {
  clearTimeout(initWarningTimer);
  initWarning.textContent = "";
}

export function postToFrame(token) {
  // postMessage cannot target the origin "null" of a sandboxed page, so that case needs "*".
  frame.contentWindow.postMessage(token, pluginOrigin === "null" ? "*" : pluginOrigin);
}

export function messageFromFrame({ source, origin, data }) {
  // Accept messages only from the page that the user loaded. Otherwise a site that the page embeds
  // or navigates to could get tokens. A sandboxed frame's origin is always "null", so there the
  // check cannot detect a navigation.
  const isLoadedPage = source === frame.contentWindow && origin === pluginOrigin;
  if (!isLoadedPage) return undefined;
  if ([SRC, `${SRC}-cfg`].includes(data?.iss)) return data;
  if (data?.sub === "init") warnAboutSrc(data.iss);
  return undefined;
}

// Haiilo's adapter sends the frame's `src` parameter as `iss`, and appends "-cfg" in a configuration view.
function warnAboutSrc(iss) {
  const src = typeof iss === "string" ? iss.replace(/-cfg$/, "") : "";
  const problem = src ? `is "${src}" instead of "${SRC}"` : "is missing";
  clearInitWarning();
  initWarning.textContent =
    `The plug-in got no init token, because the src parameter of its URL ${problem}. ` +
    "Make your router and redirects keep ?src= unchanged.";
}

export function setHeight(height) {
  if (Number.isFinite(height) && height >= 0) frame.style.height = `${Math.min(Math.ceil(height), MAX_HEIGHT)}px`;
}

// Returns the page that the playground's URL names with `?plugin=`, if any. Any website can link to the
// playground, so this throws unless the page is on this computer: the page will be given signed tokens.
export function linkedPage() {
  const text = new URLSearchParams(location.search).get("plugin");
  if (!text) return undefined;
  const url = pageUrl(text);
  if (!LOOPBACK_HOST.test(url.hostname)) {
    throw new Error(`A link can only load a page on localhost. If you trust ${url.host}, enter its URL yourself.`);
  }
  return url.href;
}

// Returns the URL to load in the frame. With a manifest, this is the entry point's URL, but with the
// production host replaced by the development server that the user entered.
export function pageUrl(enteredUrl, manifestUrl) {
  const base = /^[\w.-]+(:\d+)?(\/|$)/.test(enteredUrl) ? `http://${enteredUrl}` : enteredUrl;
  let url = tryParseUrl(base);
  if (manifestUrl && !enteredUrl) {
    url = tryParseUrl(manifestUrl);
  } else if (manifestUrl && url) {
    const entry = tryParseUrl(manifestUrl, url);
    url = entry && tryParseUrl(`${url.protocol}//${url.host}${entry.pathname}${entry.search}${entry.hash}`);
  }
  if (!/^https?:$/.test(url?.protocol) || url.origin === location.origin) {
    throw new Error("Enter an http:// or https:// URL for the plug-in's page. It cannot be the playground's own URL.");
  }
  return url;
}

const tryParseUrl = (...args) => (URL.canParse(...args) ? new URL(...args) : undefined);
