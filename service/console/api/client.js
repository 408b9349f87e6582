// Every request to the API. Paths are relative, so the console also works behind a proxy's prefix.
import { parseExactly } from "../lib/json.js";
import { signal } from "../lib/signal.js";

const KEY_ITEM = "proxserve.key";
const storedKey = sessionStorage.getItem(KEY_ITEM) ?? localStorage.getItem(KEY_ITEM);

/** "ok", "unreachable" or "unavailable", by the latest request. */
export const connection = signal("ok");
export const session = signal({ key: storedKey, needsKey: false, isLocked: false, wasRefused: false });

/** A refusal, with the fields of its problem details. Status 0 means that there was no reply. */
export class ApiError extends Error {
  constructor({ status, detail, errors = [] }, retrySeconds = 2) {
    super(detail);
    Object.assign(this, { status, errors, retrySeconds });
  }

  get isPassing() {
    return [0, 429, 502, 503, 504].includes(this.status);
  }
}

export function setKey(key, isRemembered = false) {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(KEY_ITEM);
  if (key) (isRemembered ? localStorage : sessionStorage).setItem(KEY_ITEM, key);
  session.set({ key, needsKey: true, isLocked: !key, wasRefused: false });
}

/** The key goes in a header and never in a URL, which logs and histories keep. */
export function authorization() {
  const { key } = session.get();
  return key ? { Authorization: `Bearer ${key}` } : {};
}

export function unreachable() {
  connection.set("unreachable");
  return new ApiError({ status: 0, detail: "The server does not answer." });
}

/** The response if it is a success; otherwise throws its `ApiError`. */
export async function checked(response) {
  const { status } = response;
  connection.set(status === 503 ? "unavailable" : status === 502 || status === 504 ? "unreachable" : "ok");
  if (response.ok) return response;
  if (status === 401) {
    setKey(null);
    session.set({ ...session.get(), wasRefused: true });
  }
  const problem = await response.json().catch(() => ({}));
  const retrySeconds = Number(response.headers.get("Retry-After")) || undefined;
  throw new ApiError({ detail: `The server answered ${status}.`, ...problem, status }, retrySeconds);
}

/** `work` reads from the network, where any failure but an abort is a broken connection. */
export async function connected(work) {
  try {
    return await work;
  } catch (error) {
    throw error.name === "AbortError" ? error : unreachable();
  }
}

export function withQuery(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== null && value !== "");
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

export async function request(path, { query, headers, ...options } = {}) {
  const settings = { cache: "no-store", ...options, headers: { ...authorization(), ...headers } };
  return checked(await connected(fetch(withQuery(path, query), settings)));
}

export const json = async (path, options) => connected((await request(path, options)).json());

/** For documents that go back to the server, in which an id of 19 digits must keep them all. */
export const exactJson = async (path, options) => parseExactly(await connected((await request(path, options)).text()));

/** `body` is a document, or its JSON text. */
export function post(path, body, { headers, ...options } = {}) {
  const text = typeof body === "string" ? body : JSON.stringify(body);
  return json(path, {
    method: "POST",
    body: text,
    headers: { "Content-Type": "application/json", ...headers },
    ...options,
  });
}

export async function discover(signal) {
  const needsKey = (await request("healthz", { signal })).headers.has("WWW-Authenticate");
  const { key } = session.get();
  session.set({ key, needsKey, isLocked: needsKey && !key, wasRefused: false });
  return true;
}
