// The least that works. It neither renews the token nor retries; hello.js does.
import { PluginAdapter } from "@coyoapp/plugin-adapter";
import axios from "axios";

const { serviceUrl, apiUrl } = (await axios.get("config.json")).data;

const { token } = await new PluginAdapter().init(false, undefined, false);
const issued = await axios.post(`${serviceUrl}/auth/init`, { token });

const headers = { Authorization: `Bearer ${issued.data.access_token}` };
const reply = await axios.get(apiUrl, { headers });
document.querySelector("pre").textContent = JSON.stringify(reply.data, null, 2);
