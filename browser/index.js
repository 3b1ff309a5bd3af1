// The browser helper: exchanges Haiilo's init token for a backend token, renews that token, and
// sends it with `fetch`. It is a single file, so that a page can import it without a bundler.
// It must run in old web views: use only ES2020, and the browsers in docs/reference/javascript.md.

const MAX_ATTEMPTS = 4;
const MAX_BACKOFF_SECONDS = 30;
const RENEW_BEFORE_SECONDS = 60;
const EXCHANGE_TIMEOUT_SECONDS = 10;
// The first init gets more time, because Haiilo's page may still be loading. Haiilo may never
// answer a later init, so a long wait for one would only delay the error.
const FIRST_INIT_TIMEOUT_SECONDS = 10;
const LATER_INIT_TIMEOUT_SECONDS = 3;
// An init token expires after 60 seconds. The margin leaves time for the token to reach the service.
const REUSE_INIT_SECONDS = 45;
const WAIT_FOR_RENEWAL_SECONDS = 0.75;

const CLIENT_ERROR_MESSAGES = {
  no_init_token: "Haiilo's page did not send an init token. Reload the page.",
  timeout: `The token exchange did not respond within ${EXCHANGE_TIMEOUT_SECONDS} seconds. Try again.`,
  unreachable:
    "The token exchange could not be reached, or CORS blocked its response. " +
    "Check the network connection, serviceUrl and the stack's PluginOrigins.",
};
const OFFLINE_MESSAGE = "The browser is offline, so the user could not be signed in. Try again when it is online.";
const MISSING_SRC_MESSAGE =
  "Haiilo's page did not send an init token, because the `src` parameter is missing from this frame's URL. " +
  "Open the page inside Haiilo or the playground, and make your router and redirects keep ?src=.";

export class TokenExchangeError extends Error {
  constructor(status, body, options) {
    super(body?.error_description ?? `The token exchange responded with HTTP ${status}.`, options);
    this.name = "TokenExchangeError";
    this.status = status;
    this.reason = body?.reason;
    this.requestId = body?.request_id;
    // Browsers older than Safari 15 and Chrome 93 ignore the `cause` that is passed to super().
    if (options?.cause) this.cause = options.cause;
  }
}

export function createTokenClient({ adapter, serviceUrl, apiOrigins = [], configView = false }) {
  const base = parseSecureUrl(serviceUrl, "serviceUrl").href.replace(/(\/auth\/init)?\/*$/, "");
  const exchangeUrl = `${base}/auth/init`;
  const allowedOrigins = new Set(apiOrigins.map((origin) => parseSecureUrl(origin, "apiOrigins").origin));
  const preconnect = createPreconnect([new URL(base).origin, ...allowedOrigins]);
  const initSource = createInitSource(adapter, configView, preconnect);

  // The backend token is kept only in memory. In localStorage, it could be picked up by another
  // tenant or user who opens the plug-in in the same browser.
  let current;
  let renewal;

  // Starts a token exchange, or joins the exchange that is already running.
  function renew() {
    if (renewal) return renewal;
    const policy = watchContentSecurityPolicy(exchangeUrl);
    const done = exchange(exchangeUrl, initSource, policy.violation)
      .then(
        (issued) => (current = issued).token,
        (error) => {
          // During an outage, keep using the old token until it expires. After a refusal, drop the
          // old token, because the user is no longer allowed to sign in.
          if (isRefusal(error) || !isValid(current)) current = undefined;
          if (!current) throw error;
          return current.token;
        },
      )
      .finally(() => {
        policy.stopWatching();
        renewal = undefined;
      });
    // While the old token is valid, callers wait only briefly for the new token.
    const doneOrSlow = withTimeout(WAIT_FOR_RENEWAL_SECONDS, () => done).catch(() => {});
    return (renewal = { done, doneOrSlow });
  }

  async function currentToken() {
    if (current && !needsRenewal(current)) return current.token;
    const { done, doneOrSlow } = renew();
    if (isValid(current)) await doneOrSlow;
    return isValid(current) ? current.token : done;
  }

  // Returns a token to use after the API has rejected one with a 401. Other calls keep using the
  // rejected token until the new token arrives, because the API's other routes may still accept it.
  async function replacementFor(rejected) {
    const isReplaced = isValid(current) && current.token !== rejected;
    return isReplaced ? current.token : renew().done;
  }

  async function getToken({ signal } = {}) {
    if (signal?.aborted) throw abortReason(signal);
    // An abort only stops this caller from waiting. The token exchange continues, because other
    // callers may be waiting for it too.
    return signal ? unlessAborted(signal, currentToken()) : currentToken();
  }

  async function fetchWithToken(input, init) {
    const request = createRequest(input, init);
    const { origin } = new URL(request.url);
    if (!allowedOrigins.has(origin)) {
      throw new TypeError(`${origin} is not in apiOrigins, so the request was not sent. If it is your API, add it.`);
    }
    // A request's body can be sent only once, so keep a copy for the retry after a 401.
    const retryRequest = request.clone();
    const token = await getToken(request);
    const response = await send(request, token);
    if (response.status !== 401 || mayHaveWritten(request, response)) return response;
    const replacement = await unlessAborted(request.signal, replacementFor(token));
    return replacement === token ? response : send(retryRequest, replacement);
  }

  return { context: initSource.claims, getToken, fetch: fetchWithToken };
}

// Returns a request that bypasses the HTTP cache, unless the caller has chosen a cache mode. The cache
// ignores the Authorization header, so it could give one user the response that another user got.
function createRequest(input, init) {
  const request = new Request(input, init);
  // Every Request has a cache mode, so "default" counts as a choice only in an options object.
  if (request.cache !== "default" || (init?.cache && !(init instanceof Request))) return request;
  // Copying a Request with new options would reset its referrer settings, so pass them again.
  const { referrer, referrerPolicy } = request;
  return new Request(request, { cache: "no-store", referrer, referrerPolicy });
}

// Returns an object that gets init tokens and claims from Haiilo. Haiilo might answer only one init
// per page load, so all callers share one init, and its token is kept until it is used or too old.
function createInitSource(adapter, configView, preconnect) {
  let latest;
  let pendingInit;

  async function requestInit() {
    const seconds = latest ? LATER_INIT_TIMEOUT_SECONDS : FIRST_INIT_TIMEOUT_SECONDS;
    const age = startStopwatch();
    preconnect();
    try {
      // `false` turns off the adapter's own token check, which shows an error banner if it does not
      // know Haiilo's key host. The service verifies the token instead.
      const init = () => adapter.init(configView, seconds * 1000, false);
      const { token, claims = {} } = await withTimeout(seconds, init);
      return (latest = { token, claims, age });
    } catch (cause) {
      throw clientError("no_init_token", cause, isSrcMissing(adapter) ? MISSING_SRC_MESSAGE : undefined);
    }
  }

  const sharedInit = () => (pendingInit = pendingInit ?? requestInit().finally(() => (pendingInit = undefined)));
  const hasUsableToken = () => latest?.token && latest.age.seconds() < REUSE_INIT_SECONDS;

  return {
    claims: async () => (latest ?? (await sharedInit())).claims,
    token: async () => (hasUsableToken() ? latest : await sharedInit()).token,
    discardToken: () => (latest = { claims: latest.claims }),
  };
}

// Haiilo identifies the widget by the `src` parameter of the frame's URL. Haiilo's adapter copies that
// parameter to `srcId` when it is constructed, so the current URL matters only for other adapters.
function isSrcMissing(adapter) {
  if (adapter?.srcId !== undefined) return !adapter.srcId;
  const { location } = globalThis;
  return Boolean(location) && !new URLSearchParams(location.search).get("src");
}

// Returns a function that asks the browser to open connections to these origins. The TCP and TLS
// handshakes then happen while the page waits for Haiilo, which makes the first request faster.
function createPreconnect(origins) {
  const { document } = globalThis;
  if (!document?.head) return () => {};
  const links = [...new Set(origins)].map((href) =>
    // Browsers keep separate connections for requests with and without cookies. A cross-origin
    // `fetch` sends no cookies, so it can only reuse a connection that was opened as "anonymous".
    Object.assign(document.createElement("link"), { rel: "preconnect", href, crossOrigin: "anonymous" }),
  );
  // Appending the same <link> again makes the browser reconnect, which speeds up token renewals too.
  return () => links.forEach((link) => document.head.appendChild(link));
}

// A request that the page's Content-Security-Policy blocks fails like any network error. Only an event
// shows the difference. If that event comes for `url`, `violation` resolves to an error message.
function watchContentSecurityPolicy(url) {
  const { origin } = new URL(url);
  let listener;
  const violation = new Promise((resolve) => {
    listener = ({ disposition, effectiveDirective, blockedURI }) => {
      // A report-only policy causes the same event, but blocks nothing.
      if (disposition === "report" || effectiveDirective !== "connect-src") return;
      if (![url, origin].includes(blockedURI)) return;
      resolve(`This page's Content-Security-Policy blocked the token exchange. Add ${origin} to its connect-src.`);
    };
  });
  globalThis.addEventListener?.("securitypolicyviolation", listener);
  return { violation, stopWatching: () => globalThis.removeEventListener?.("securitypolicyviolation", listener) };
}

async function exchange(url, initSource, policyViolation) {
  let previousError;
  for (let attempt = 1; ; attempt++) {
    const { issued, error, retryAfter } = await postInitToken(url, await initSource.token());
    if (issued || isRefusal(error)) initSource.discardToken();
    if (issued) return issued;
    // An init token can expire in transit, or be used up by an attempt whose response was lost.
    // A new init token fixes both. If the new token is refused in the same way, stop trying.
    const needsNewInit = isInitTokenExpiredOrUsed(error) && !isInitTokenExpiredOrUsed(previousError);
    if (attempt === MAX_ATTEMPTS || !(needsNewInit || isRetryable(error))) throw error;
    if (!needsNewInit) {
      // The browser may report a violation only after the request has failed. No retry can fix one.
      const violation = await Promise.race([policyViolation, backOff(attempt, retryAfter)]);
      if (violation) throw clientError("unreachable", error.cause, violation);
    }
    previousError = error;
  }
}

async function postInitToken(url, token) {
  const age = startStopwatch();
  try {
    return await withTimeout(EXCHANGE_TIMEOUT_SECONDS, async (signal) => {
      // Send the token as a form. JSON would need a CORS preflight, which costs one more round trip.
      const form = new URLSearchParams({ token });
      const response = await fetch(url, { method: "POST", body: form, redirect: "error", signal });
      const body = tryParseJson(await response.text());
      if (response.ok && body?.access_token) {
        return { issued: { token: body.access_token, lifetime: body.expires_in, age } };
      }
      return { error: new TokenExchangeError(response.status, body), retryAfter: response.headers.get("Retry-After") };
    });
  } catch (cause) {
    return { error: clientError(cause?.name === "TimeoutError" ? "timeout" : "unreachable", cause) };
  }
}

function send(request, token) {
  // If the API redirects to another origin, current browsers remove this header from the request.
  request.headers.set("Authorization", `Bearer ${token}`);
  return fetch(request);
}

// Returns whether a request that ended in a 401 may still have changed data, so that a retry is
// unsafe. That happens when the API accepts a write and then redirects to a URL that returns 401.
function mayHaveWritten(request, response) {
  return response.redirected && !["GET", "HEAD"].includes(request.method);
}

// Measures elapsed time with two clocks and uses the larger result. `Date.now` is wrong if the user
// sets the clock back, and `performance.now` may stop while the computer sleeps.
function startStopwatch() {
  const [wallStart, monotonicStart] = [Date.now(), performance.now()];
  return {
    seconds: () => Math.max(Date.now() - wallStart, performance.now() - monotonicStart) / 1000,
    clockWasSetBack: () => Date.now() < wallStart,
  };
}

// The token's lifetime comes from `expires_in`. Comparing its `exp` claim with the current time
// would fail on a computer whose clock is wrong.
const isValid = (issued) => issued && issued.age.seconds() < issued.lifetime;

function needsRenewal({ age, lifetime }) {
  const renewAt = lifetime - Math.min(RENEW_BEFORE_SECONDS, lifetime / 2);
  // If the clock was set back, the token may be older than it seems, so renew it to be safe.
  return age.clockWasSetBack() || age.seconds() >= renewAt;
}

const isRefusal = ({ status }) => status >= 400 && status < 500 && status !== 429;
const isInitTokenExpiredOrUsed = (error) => ["token_expired", "token_replayed"].includes(error?.reason);
const isRetryable = ({ status, reason }) => reason === "unreachable" || [429, 502, 503, 504].includes(status);

// `onLine` only explains a failure, and never prevents a request: localhost works while offline.
const defaultMessage = (reason) =>
  globalThis.navigator?.onLine === false ? OFFLINE_MESSAGE : CLIENT_ERROR_MESSAGES[reason];

function clientError(reason, cause, message = defaultMessage(reason)) {
  return new TokenExchangeError(0, { reason, error_description: message }, { cause });
}

function tryParseJson(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function backOff(attempt, retryAfter) {
  const seconds = Math.max(Number(retryAfter) || 0, 2 ** (attempt - 1));
  // Add jitter, so that after an outage the open pages do not all retry at the same time.
  const milliseconds = Math.min(seconds, MAX_BACKOFF_SECONDS) * (1000 + 250 * Math.random());
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

// Calls `work` with an abort signal and returns its result. After `seconds`, this aborts the signal
// and rejects with a TimeoutError, even if `work` ignores the signal.
async function withTimeout(seconds, work) {
  const controller = new AbortController();
  const giveUp = () => controller.abort();
  const timer = setTimeout(giveUp, seconds * 1000);
  try {
    return await unlessAborted(controller.signal, work(controller.signal));
  } catch (error) {
    throw controller.signal.aborted ? new DOMException("The operation timed out.", "TimeoutError") : error;
  } finally {
    clearTimeout(timer);
  }
}

function unlessAborted(signal, promise) {
  return new Promise((resolve, reject) => {
    const abort = () => reject(abortReason(signal));
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    Promise.resolve(promise)
      .then(resolve, reject)
      .finally(() => signal.removeEventListener("abort", abort));
  });
}

// Browsers older than Safari 15.4 and Chrome 98 have no `signal.reason`.
const abortReason = (signal) => signal.reason ?? new DOMException("The operation was aborted.", "AbortError");

function parseSecureUrl(text, option) {
  const match = /^(https:\/\/|http:\/\/(localhost|127\.0\.0\.1)(:\d+)?(\/|$))/i.test(String(text).trim());
  if (!match) throw new TypeError(`${option} must start with https://, or be on localhost: ${text}`);
  return new URL(text);
}
