// Turns an error into a sentence for the plug-in's users. A TokenExchangeError's own message is not
// suitable for them, because it is written for developers and may tell the reader to run a command.
const NOT_SET_UP = "This plug-in is not set up for your organisation. Please tell your administrator.";
const OFFLINE = "You are offline. Please try again when you are online.";
const SENTENCES = {
  no_init_token: "Please reload the page.",
  not_installed: NOT_SET_UP,
  not_paired: NOT_SET_UP,
  issuer_not_allowed: NOT_SET_UP,
  issuer_mismatch: NOT_SET_UP,
  tenant_blocked: NOT_SET_UP,
};

export function describeFailure({ reason, requestId }) {
  // Do not ask an offline user to reload the page, because the page could not load again.
  if (!requestId && globalThis.navigator?.onLine === false) return OFFLINE;
  const sentence = SENTENCES[reason] ?? "That did not work. Please try again in a moment.";
  // If a user reports the request id, `token-exchange refusals --request-id ID` shows the cause.
  return requestId ? `${sentence} (Reference: ${reason}, request ${requestId})` : sentence;
}

export function showFailure(element, error) {
  console.error(error);
  element.textContent = describeFailure(error);
  element.classList.add("error");
}
