// The "Hello" widget: calls one protected API through the browser helper and shows the response.
import { PluginAdapter } from "@coyoapp/plugin-adapter";
import { createTokenClient } from "haiilo-token-client";
import { showFailure } from "./failure.js";

// Read these URLs from a file, never from the query string. Otherwise an attacker could craft a
// link that makes the page send its tokens to the attacker's server.
const { serviceUrl, apiUrl } = await (await fetch("config.json")).json();
const adapter = new PluginAdapter();
const client = createTokenClient({ adapter, serviceUrl, apiOrigins: [apiUrl] });

async function callApi() {
  const output = document.querySelector("pre");
  try {
    const response = await client.fetch(apiUrl);
    if (!response.ok) throw new Error(`The API responded with HTTP ${response.status}.`);
    output.textContent = JSON.stringify(await response.json(), null, 2);
    output.classList.remove("error");
  } catch (error) {
    showFailure(output, error);
  }
}

document.querySelector("button").addEventListener("click", callApi);
await callApi();
adapter.observeHeight();
