// The types of the browser helper. docs/reference/javascript.md describes the same API with examples.

export interface TokenClientOptions {
  /** A `PluginAdapter` from `@coyoapp/plugin-adapter`. The client uses it to ask Haiilo for init tokens. */
  adapter: {
    init(config?: boolean, timeout?: number, validate?: boolean): Promise<{ token: string; claims?: object }>;
    /** The `src` parameter that the adapter found in the frame's URL. It is used only to explain a failure. */
    readonly srcId?: string;
  };
  /** The URL of the token exchange service. A deployed stack shows it as its `Issuer` output. */
  serviceUrl: string;
  /** The origins of your APIs. `client.fetch` refuses to send the backend token to any other origin. */
  apiOrigins?: readonly string[] | undefined;
  /** Set this to true if the page is the plug-in's configuration view (the manifest's `configUrl`). */
  configView?: boolean | undefined;
}

/**
 * The claims of Haiilo's init token. They have not been verified, so use them only for display and
 * never to decide what a user may do.
 */
export interface HaiiloContext {
  /** The tenant URL, such as `https://acme.haiilo.app`. */
  readonly iss?: string;
  /** The tenant id, the user id, and the user details that the manifest lists under `context`. */
  readonly ctx?: {
    readonly tenantId?: string;
    readonly userId?: string;
    readonly userName?: string;
    readonly userEmail?: string;
    readonly userLanguage?: string;
    readonly [name: string]: unknown;
  };
  /** The plug-in's configuration values, by key. This is undefined if no value has been set. */
  readonly cfg?: { readonly [key: string]: any };
  /** `edit` is true while the Haiilo page is in edit mode. It says nothing about the user's permissions. */
  readonly stt?: { readonly edit?: boolean };
  readonly [claim: string]: unknown;
}

export interface TokenClient {
  /**
   * Returns the claims of Haiilo's init token, without calling the token exchange service. In a
   * configuration view, call this when the page loads: `adapter.onSave` does not work until it resolves.
   */
  context(): Promise<HaiiloContext>;
  /** Returns a valid backend token. Call this before every request, because the token expires and is renewed. */
  getToken(options?: { signal?: AbortSignal | null | undefined }): Promise<string>;
  /**
   * Calls `fetch` with the backend token in the `Authorization` header. After a 401, it retries once
   * with a new token, unless the request was a write that was redirected. It rejects with a TypeError
   * if the URL's origin is not in `apiOrigins`. It bypasses the HTTP cache unless you set `cache`.
   */
  fetch(input: RequestInfo | URL, init?: RequestInit): Promise<Response>;
}

export function createTokenClient(options: TokenClientOptions): TokenClient;

/**
 * The error that the client throws when it cannot get a token. Its `message` is written for
 * developers, so show users a sentence of your own, together with `requestId`.
 */
export class TokenExchangeError extends Error {
  /**
   * Creates the error from a response's HTTP status and JSON body. In a test, use it to imitate a
   * failed sign-in: `new TokenExchangeError(403, { reason: "not_paired" })`.
   */
  constructor(
    status: number,
    body?: {
      reason?: string | undefined;
      error_description?: string | undefined;
      request_id?: string | undefined;
      [field: string]: any;
    } | null,
    options?: { cause?: unknown },
  );
  /** The HTTP status of the service's response, or 0 if there was no response. */
  readonly status: number;
  /**
   * A code for the cause. It is the service's own code, such as `not_installed`, or one of
   * `no_init_token`, `timeout` and `unreachable` if there was no response. It is undefined if the
   * response did not come from the service, as with a 429 from API Gateway.
   */
  readonly reason: string | undefined;
  /** The id of the service's request log entry, which `token-exchange refusals --request-id` looks up. */
  readonly requestId: string | undefined;
  /** The underlying error from `fetch` or from the adapter, if there was no response. */
  cause?: unknown;
}
