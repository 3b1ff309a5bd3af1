// Displays the tokens, the service's responses, the EventBridge events and the tenant's state.
// Much of this text comes from users and plug-ins, so it is always set as textContent, never as HTML.
const itemsByKey = new Map();

function itemFor(key, list, template) {
  if (!itemsByKey.has(key)) {
    const item = document.querySelector(template).content.firstElementChild.cloneNode(true);
    if (list === "#activity") {
      document.querySelector(`${list} details`)?.removeAttribute("open");
      item.querySelector("details").open = true;
    }
    document.querySelector(list).prepend(item);
    itemsByKey.set(key, item);
  }
  return itemsByKey.get(key);
}

function setTexts(item, texts) {
  for (const [selector, text] of Object.entries(texts)) {
    const element = item.querySelector(selector);
    // Setting the same text again at every refresh would clear the text that the user has selected.
    if (element.textContent !== text) element.textContent = text;
  }
}

const pretty = (value) => JSON.stringify(value, null, 2);

export function describeFlaw(flaw) {
  const option = [...document.querySelector("[name=flaw]").options].find(({ value }) => value === flaw);
  return flaw === "none" ? "" : `The flaw "${option.text}" is on.`;
}

// Stores the configuration view's response to a save request, so that it is still listed after a
// reload. The playground's server cannot store it, because the response never leaves the browser.
export function recordSaveResponse(jti, response) {
  sessionStorage.setItem(`save ${jti}`, JSON.stringify(response ?? true));
}

function outcomeOfSave({ jti }) {
  const heading = "The configuration view's response";
  const response = JSON.parse(sessionStorage.getItem(`save ${jti}`));
  if (response === null) return { heading, verdict: "no response yet", bodies: [] };
  const [verdict, style] = response === false ? ["declined", "bad"] : ["saved", "good"];
  return { heading, verdict, style, bodies: [response] };
}

function outcomeAtService(answers) {
  const heading = "The service's response";
  if (!answers.length) return { heading, verdict: "not exchanged", bodies: [] };
  const { status, body } = answers.at(-1);
  const verdict = `${status} ${body.reason ?? "accepted"}`;
  return { heading, verdict, style: status < 300 ? "good" : "bad", bodies: answers.map((each) => each.body) };
}

export function showActivity(activity) {
  for (const { number, token, flaw, invented, answers } of activity) {
    const { claims } = token;
    const item = itemFor(`${number} ${claims.jti}`, "#activity", "#entry");
    const outcome = claims.sub === "save" ? outcomeOfSave(claims) : outcomeAtService(answers);
    const { heading, verdict, style = "", bodies } = outcome;
    setTexts(item, {
      ".title": `${number}. ${claims.sub}`,
      ".tenant": `tenant ${claims["ctx.tenantId"] ?? claims.tenantId} on ${claims.iss}`,
      ".invented": invented.length ? `not sent by Haiilo: ${invented.join(", ")}` : "",
      ".flaw": flaw === "none" ? "" : `flaw: ${flaw}`,
      ".verdict": verdict,
      ".token": pretty(token),
      ".response-heading": heading,
      ".response": bodies.map(pretty).join("\n\n"),
    });
    item.querySelector(".verdict").className = `verdict ${style}`;
  }
}

export function showBusEvents(events) {
  for (const event of events) {
    setTexts(itemFor(event.id, "#bus", "#bus-entry"), {
      ".title": `${event["detail-type"]} on ${event.detail.tenant_url}, sequence ${event.detail.sequence}`,
      ".tenant": `tenant ${event.detail.tenant_id}`,
      pre: pretty(event),
    });
  }
}

export function showTenantState({ text = "", is_ready: isReady }) {
  setTexts(document, { "#tenant-state": text });
  document.querySelector("#tenant-state").className = isReady ? "good" : "warn";
}
