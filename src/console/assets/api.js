// The REST API, with the token that the operator signed in with.

/** @import { NodeStatus, Profile, Page } from "./types.d.ts" */

const TOKEN = "regent-token";

/** @type {{ node: NodeStatus | null }} */
export const session = { node: null };

export class Problem extends Error {
  /** @param {number} status @param {{ detail?: string, field?: string }} document */
  constructor(status, document) {
    super(document.detail ?? `The node answered ${status}.`);
    this.status = status;
    this.field = document.field ?? "";
  }
}

export function mayWrite() {
  return session.node !== null && session.node.access !== "read_only";
}

/** The token lives as long as the tab. @param {string | null} token */
export function setToken(token) {
  session.node = null;
  if (token === null) sessionStorage.removeItem(TOKEN);
  else sessionStorage.setItem(TOKEN, token);
}

export function hasToken() {
  return sessionStorage.getItem(TOKEN) !== null;
}

/** Makes each value one segment. @param {TemplateStringsArray} parts @param {(string | number)[]} values */
export function path(parts, ...values) {
  return String.raw({ raw: parts }, ...values.map(encodeURIComponent));
}

/** @param {string} method @param {string} route @param {BodyInit} [body] @param {Record<string, string>} [headers] */
export async function send(method, route, body, headers = {}) {
  const authorization = `Bearer ${sessionStorage.getItem(TOKEN)}`;
  const response = await fetch(`v1/${route}`, { method, body, cache: "no-store", headers: { ...headers, authorization } }).catch(() => {
    throw new Problem(0, { detail: "The node does not answer." });
  });
  if (response.ok) return response;
  if (response.status === 401 && session.node !== null) {
    setToken(null);
    dispatchEvent(new Event("hashchange"));
  }
  throw new Problem(response.status, await response.json().catch(() => ({})));
}

/** @template T @param {string} route @returns {Promise<T>} */
export async function get(route) {
  return (await send("GET", route)).json();
}

/** @template T @param {string} route @param {unknown} body @returns {Promise<T>} */
export async function post(route, body) {
  return (await send("POST", route, typeof body === "string" ? body : JSON.stringify(body))).json();
}

/** An object with the header that lets a write through only while it is unchanged.
 * @template T @param {string} route @returns {Promise<[T, Record<string, string>]>} */
export async function getTagged(route) {
  const response = await send("GET", route);
  return [await response.json(), { "if-match": response.headers.get("etag") ?? "*" }];
}

export async function allProfiles() {
  /** @type {Page<Profile>} */
  let page = await get("service-profiles?limit=1000");
  const all = page.items;
  while (page.next !== null) {
    page = await get(path`service-profiles?limit=1000&after=${page.next}`);
    all.push(...page.items);
  }
  return all;
}
