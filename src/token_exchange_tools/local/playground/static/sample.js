// The playground's built-in sample plug-in. It signs in with plain messages and requests.
// A real plug-in uses Haiilo's adapter and the helper in browser/ instead.
// Its request URLs are relative, because the playground passes those requests on to the service.
const output = document.querySelector("p");
const src = new URLSearchParams(location.search).get("src");

function askForInitToken() {
  // crypto.randomUUID() would fail with `dev --host`, because it exists only on HTTPS and localhost.
  const jti = crypto.getRandomValues(new Uint32Array(4)).join("-");
  parent.postMessage({ iss: src, sub: "init", jti }, "*");
}

async function signIn(token) {
  const response = await fetch("auth/init", { method: "POST", body: new URLSearchParams({ token }) });
  const issued = await response.json();
  if (!response.ok) throw new Error(`Sign-in failed (${issued.reason}): ${issued.error_description}`);
  const headers = { Authorization: `Bearer ${issued.access_token}` };
  const claims = await (await fetch("auth/me", { headers })).json();
  return `Signed in as user ${claims.sub} of ${claims.tenant_url}`;
}

window.addEventListener("message", async ({ source, data }) => {
  if (source !== parent || typeof data !== "string") return;
  [output.textContent, output.className] = await signIn(data).then(
    (text) => [text, "good"],
    (error) => [error.message, "bad"],
  );
});
document.querySelector("button").addEventListener("click", askForInitToken);
new ResizeObserver(([{ contentRect }]) => {
  parent.postMessage({ iss: src, sub: "setHeight", height: contentRect.height }, "*");
}).observe(document.documentElement);
askForInitToken();
