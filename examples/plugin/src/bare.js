// Signs in and calls an API without the browser helper, to show the requests involved.
// Unlike hello.js, this page does not renew the token or retry after a failure.
import { PluginAdapter } from "@coyoapp/plugin-adapter";
import axios from "axios";

const { serviceUrl, apiUrl } = (await axios.get("config.json")).data;

const adapter = new PluginAdapter();
const { token } = await adapter.init(false, undefined, false);
const issued = await axios.post(`${serviceUrl}/auth/init`, { token });

const headers = { Authorization: `Bearer ${issued.data.access_token}` };
const response = await axios.get(apiUrl, { headers });
document.querySelector("pre").textContent = JSON.stringify(response.data, null, 2);
adapter.observeHeight();
