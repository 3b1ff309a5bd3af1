// What the page shows of the service. All goes through textContent: users and plug-ins choose much of it.
const shown = new Map();

function itemFor(key, list, template) {
  if (!shown.has(key)) {
    const item = document.querySelector(template).content.firstElementChild.cloneNode(true);
    if (list === "#activity") {
      document.querySelector(`${list} details`)?.removeAttribute("open");
      item.querySelector("details").open = true;
    }
    document.querySelector(list).prepend(item);
    shown.set(key, item);
  }
  return shown.get(key);
}

function write(item, texts) {
  for (const [selector, text] of Object.entries(texts)) {
    const element = item.querySelector(selector);
    if (element.textContent !== text) element.textContent = text; // Keeps a selection alive.
  }
}

const pretty = (value) => JSON.stringify(value, null, 2);

// A request to save goes to the configuration view, not to the service, so only this tab sees the answer.
export function noteSaveAnswer(jti, answer) {
  sessionStorage.setItem(`save ${jti}`, JSON.stringify(answer ?? true));
}

function outcomeOfSave({ jti }) {
  const answerer = "The configuration view's answer";
  const answer = JSON.parse(sessionStorage.getItem(`save ${jti}`));
  if (answer === null) return { answerer, verdict: "no answer yet", bodies: [] };
  const [verdict, mood] = answer === false ? ["declined", "bad"] : ["saved", "good"];
  return { answerer, verdict, mood, bodies: [answer] };
}

function outcomeAtService(answers) {
  const answerer = "The service's answer";
  if (!answers.length) return { answerer, verdict: "not exchanged", bodies: [] };
  const { status, body } = answers.at(-1);
  const verdict = `${status} ${body.reason ?? "accepted"}`;
  return { answerer, verdict, mood: status < 300 ? "good" : "bad", bodies: answers.map((each) => each.body) };
}

export function showActivity(activity) {
  for (const { number, token, invented, answers } of activity) {
    const { claims } = token;
    const item = itemFor(`${number} ${claims.jti}`, "#activity", "#entry");
    const { answerer, verdict, mood = "", bodies } = claims.sub === "save" ? outcomeOfSave(claims) : outcomeAtService(answers);
    write(item, {
      ".title": `${number}. ${claims.sub}`,
      ".tenant": `tenant ${claims["ctx.tenantId"] ?? claims.tenantId} on ${claims.iss}`,
      ".invented": invented.length ? `invented: ${invented.join(", ")}` : "",
      ".verdict": verdict,
      ".token": pretty(token),
      ".answerer": answerer,
      ".answer": bodies.map(pretty).join("\n\n"),
    });
    item.querySelector(".verdict").className = `verdict ${mood}`;
  }
}

export function showBus(events) {
  for (const event of events) {
    write(itemFor(event.id, "#bus", "#bus-entry"), {
      ".title": `${event["detail-type"]} on ${event.detail.tenant_url}, sequence ${event.detail.sequence}`,
      ".tenant": `tenant ${event.detail.tenant_id}`,
      pre: pretty(event),
    });
  }
}

export function showTenantState({ text = "", is_ready: isReady }) {
  write(document, { "#tenant-state": text });
  document.querySelector("#tenant-state").className = isReady ? "good" : "warn";
}
