// Loading, empty and failed, the same everywhere.
import { capitalised, spaced } from "../lib/format.js";
import { stateOf, toneOf } from "../lib/words.js";
import { html } from "../vendor/core.js";

export function Empty({ title, children }) {
  return html`<div class="empty"><strong>${title}</strong><div>${children}</div></div>`;
}

/** `error` is an exception, or the problem details of a failed job. */
export function Failure({ title, error, children }) {
  if (!error) return null;
  const faults = error.errors?.length ? error.errors : [{ detail: error.detail ?? error.message }];
  return html`<div class="notice bad" role="alert">
    <strong>${title}</strong>
    ${faults.map(({ pointer, detail }) => html`<p>${pointer && html`<code>${pointer}</code> `}${detail}</p>`)}
    ${children}
  </div>`;
}

/** Stands in for a resource that has no value yet. */
export function Loading({ resource, what = "This" }) {
  if (resource?.error) return html`<${Failure} title="${what} could not be loaded" error=${resource.error} />`;
  return html`<div class="empty" role="status"><span class="spinner" /> Loading…</div>`;
}

export function Warnings({ warnings }) {
  if (!warnings?.length) return null;
  return html`<div class="notice caution">
    <strong>${warnings.length === 1 ? "Warning" : "Warnings"}</strong>
    ${warnings.map((warning) => html`<p>${warning}</p>`)}
  </div>`;
}

export function Badge({ job }) {
  const state = stateOf(job);
  return html`<span class="badge ${toneOf(state)}">${capitalised(spaced(state))}</span>`;
}
