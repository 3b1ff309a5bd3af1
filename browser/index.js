const MAX_ATTEMPTS = 4;
const MAX_PAUSE_SECONDS = 30;
const RENEW_BEFORE_SECONDS = 60;

export class TokenExchangeError extends Error {
  constructor(status, body) {
    super(body?.error_description ?? `The token exchange answered with HTTP ${status}.`);
    this.name = "TokenExchangeError";
    this.status = status;
    this.reason = body?.reason;
    this.requestId = body?.request_id;
  }
}

export function createTokenClient({ adapter, serviceUrl, apiOrigins = [], configView = false }) {
  const base = secureUrl(serviceUrl, "serviceUrl").href.replace(/(\/auth\/init)?\/*$/, "");
  const allowed = new Set(apiOrigins.map((origin) => secureUrl(origin, "apiOrigins").origin));

  // In memory only: the origin's storage is shared by every tenant and user in this browser.
  let current;
  let pending;

  async function exchange() {
    for (let attempt = 1; ; attempt++) {
      // A new one each time, because it lasts a minute. The service checks it, so we do not.
      const { token } = await adapter.init(configView, undefined, false);
      const askedAt = Date.now();
      const response = await fetch(`${base}/auth/init`, {
        method: "POST",
        body: new URLSearchParams({ token }), // A form needs no CORS preflight.
        redirect: "error",
      });
      const body = await response.json().catch(() => undefined);
      if (response.ok && body?.access_token) return timed(body, askedAt);
      if (!isBusy(response.status) || attempt === MAX_ATTEMPTS) {
        throw new TokenExchangeError(response.status, body);
      }
      await pause(attempt, response);
    }
  }

  async function renew() {
    try {
      current = await exchange();
    } catch (error) {
      // Through an outage the old token is still of use. After a refusal it is not.
      const refused = error instanceof TokenExchangeError && error.status < 500 && !isBusy(error.status);
      if (refused || !current || Date.now() >= current.expiresAt) {
        current = undefined;
        throw error;
      }
    }
    return current.token;
  }

  async function getToken() {
    if (current && Date.now() < current.renewAt) return current.token;
    return (pending ??= renew().finally(() => (pending = undefined)));
  }

  async function fetchWithToken(input, init) {
    const request = new Request(input, init);
    const { origin } = new URL(request.url);
    if (!allowed.has(origin)) {
      throw new TypeError(`${origin} is not in apiOrigins, so it does not get the token.`);
    }
    const token = await getToken();
    const response = await send(request.clone(), token);
    if (response.status !== 401) return response;
    // Another call may have renewed it in the meantime.
    if (current?.token === token) current = undefined;
    return send(request, await getToken());
  }

  return { getToken, fetch: fetchWithToken };
}

function send(request, token) {
  // Browsers drop this header when a redirect leads to another origin.
  request.headers.set("Authorization", `Bearer ${token}`);
  return fetch(request);
}

// From `expires_in`, not `exp`, so that a wrong clock on the user's machine does no harm.
function timed({ access_token: token, expires_in: seconds }, askedAt) {
  const expiresAt = askedAt + seconds * 1000;
  return { token, expiresAt, renewAt: expiresAt - Math.min(RENEW_BEFORE_SECONDS, seconds / 2) * 1000 };
}

function isBusy(status) {
  return status === 503 || status === 429;
}

function pause(attempt, response) {
  const seconds = Math.max(Number(response.headers.get("Retry-After")) || 0, 2 ** (attempt - 1));
  // The random part keeps every open page from coming back at once.
  const milliseconds = Math.min(seconds, MAX_PAUSE_SECONDS) * (1000 + 250 * Math.random());
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

function secureUrl(text, option) {
  const match = /^(https:\/\/|http:\/\/(localhost|127\.0\.0\.1)(:\d+)?(\/|$))/i.test(String(text).trim());
  if (!match) throw new TypeError(`${option} must start with https://, or be on localhost: ${text}`);
  return new URL(text);
}
