import { session, setKey } from "../api/client.js";
import { getQueue } from "../api/jobs.js";
import { Check, Input } from "../components/controls.js";
import { useSignal, useTitle } from "../lib/hooks.js";
import { html, useState } from "../vendor/core.js";

export function KeyPage() {
  const [key, setTyped] = useState("");
  const [isRemembered, setRemembered] = useState(false);
  const { wasRefused } = useSignal(session);
  useTitle("API key");
  function enter(event) {
    event.preventDefault();
    setKey(key.trim(), isRemembered);
    getQueue().catch(() => {}); // A wrong key brings this page back at once, even from a page that asks for nothing.
  }
  return html`<form class="panel stack narrow" onSubmit=${enter}>
    <h1>This server needs a key</h1>
    <p class="muted">Its operator has one for you. It is kept in this tab, and sent only in a header.</p>
    ${wasRefused && html`<div class="notice bad" role="alert">That is not a key of this server.</div>`}
    <${Input} label="API key" type="password" required pattern="[ -~]*" autocomplete="current-password" value=${key} onChange=${setTyped} />
    <${Check} label="Remember it on this device" checked=${isRemembered} onChange=${setRemembered} />
    <button class="primary">Continue</button>
  </form>`;
}
