// The service: its schema, and requests to it.

import { byId } from "./dom.js";

export const api = await (await fetch("openapi.json")).json();
export const schemas = api.components.schemas;

export const needsKey = () => !byId("key-field").hidden;

// A browser will not read a file that was saved again after it was chosen.
const contentOf = (file) =>
  file.arrayBuffer().catch(() => {
    throw new Error(`${file.name} has changed, or cannot be read. Choose it again.`);
  });

// The reply to a text or a file. A refusal is thrown, with the fields of its problem.
export async function send(route, content, type, signal) {
  const body = content instanceof File ? await contentOf(content) : content;
  const key = byId("key").value.trim();
  const headers = { "Content-Type": type, ...(key && { Authorization: `Bearer ${key}` }) };
  const reply = await fetch(`v1/${route}`, { method: "POST", headers, body, signal }).catch((cause) => {
    throw new Error(`The request did not reach the service: ${cause.message}`);
  });
  if (reply.ok) return reply;
  if (reply.status === 401) byId("key-field").hidden = false;
  const problem = await reply.json().catch(() => ({})); // a proxy's refusal is not JSON
  throw Object.assign(new Error(problem.detail ?? `The service answered with status ${reply.status}.`), { errors: problem.errors });
}

export async function post(route, body, signal) {
  return (await send(route, JSON.stringify(body), "application/json", signal)).json();
}

// A source of signals, each of which cancels the work of the one before.
export function latestOnly() {
  let controller;
  return () => {
    controller?.abort();
    controller = new AbortController();
    return controller.signal;
  };
}
