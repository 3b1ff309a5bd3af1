import axios from "axios";

// Returns an axios instance that sends its requests through client.fetch.
export function createApi(client, baseURL) {
  return axios.create({
    baseURL,
    adapter: "fetch",
    env: { fetch: client.fetch },
    // axios adds this header, and Firefox would then need your API's CORS settings to allow it.
    headers: { "User-Agent": false },
  });
}
