// The page's state in the fragment of its address, which a browser sends to no server:
// `#trade=…` or `#basket=…`, a request's JSON in base64url, and `view` if another tab is open.

const KINDS = ["trade", "basket"];

function encode(request) {
  const bytes = new TextEncoder().encode(JSON.stringify(request));
  const text = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
  return text.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

// It throws if the text is damaged.
export function decode(text) {
  const bytes = Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (letter) => letter.charCodeAt(0));
  return JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(bytes));
}

export function readAddress() {
  const fields = new URLSearchParams(location.hash.slice(1));
  const kind = KINDS.find((each) => fields.has(each));
  return { kind, encoded: fields.get(kind), view: fields.get("view"), isEmpty: !location.hash };
}

export function writeAddress(view, kind, request) {
  const fields = new URLSearchParams({ ...(view !== kind && { view }), [kind]: encode(request) });
  history.replaceState(null, "", `#${fields}`);
}
