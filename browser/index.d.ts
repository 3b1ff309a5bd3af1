export interface TokenClientOptions {
  /** A `PluginAdapter` from `@coyoapp/plugin-adapter`. */
  adapter: {
    init(config?: boolean, timeout?: number, validate?: boolean): Promise<{ token: string }>;
  };
  /** The stack's `Issuer` output. */
  serviceUrl: string;
  /** The only origins that `fetch` sends the token to. */
  apiOrigins?: readonly string[];
  /** True in the plug-in's configuration view. */
  configView?: boolean;
}

export interface TokenClient {
  /** A backend token with time left. Ask each time; do not store it. */
  getToken(options?: { signal?: AbortSignal }): Promise<string>;
  /** `fetch` with the token. Rejects with a TypeError for an origin outside `apiOrigins`. */
  fetch(input: RequestInfo | URL, init?: RequestInit): Promise<Response>;
}

export function createTokenClient(options: TokenClientOptions): TokenClient;

/** The service refused the exchange, or it could not be made in time. */
export class TokenExchangeError extends Error {
  /** 0 if there was no reply. */
  readonly status: number;
  /**
   * The service's, such as `not_installed`; undefined for a reply from the gateway. With no reply:
   * `no_init_token` (reload the page), `timeout` or `unreachable` (try again).
   */
  readonly reason: string | undefined;
  readonly requestId: string | undefined;
}
