// The configuration view of the notes widget. Haiilo stores the settings, so this page calls no API.
// If yours does, check the user's permissions in the back end: any user can get the same token.
import { PluginAdapter } from "@coyoapp/plugin-adapter";
import { createTokenClient } from "haiilo-token-client";
import { showFailure } from "./failure.js";

const { serviceUrl } = await (await fetch("config.json")).json();
const adapter = new PluginAdapter();
const client = createTokenClient({ adapter, serviceUrl, configView: true });
const heading = document.querySelector("input");
const statusLine = document.querySelector("[role=status]");

function save(respond) {
  respond({ heading: heading.value.trim() });
}

try {
  // The adapter ignores Haiilo's save requests until context() has resolved.
  const { cfg } = await client.context();
  heading.value = cfg?.heading ?? "";
  heading.disabled = false;
  statusLine.textContent = "The heading is shown above the notes.";
  // `false` turns off the adapter's own token check, which can cover the page with an error banner.
  adapter.onSave(save, false);
} catch (error) {
  showFailure(statusLine, error);
}
adapter.observeHeight(true);
