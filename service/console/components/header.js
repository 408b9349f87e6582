import { session, setKey } from "../api/client.js";
import { useSignal } from "../lib/hooks.js";
import { theme, toggleTheme } from "../lib/theme.js";
import { html } from "../vendor/core.js";

const SECTIONS = { "": "Start", data: "Your data", editor: "Editor", jobs: "Jobs", compare: "Compare" };

export function Header({ section }) {
  const { needsKey, isLocked } = useSignal(session);
  const other = useSignal(theme) === "dark" ? "Light" : "Dark";
  const link = ([name, text]) => html`<a href="#/${name}" aria-current=${name === section ? "page" : null}>${text}</a>`;
  return html`<header>
    <a class="brand" href="#/"><img src="console/icon.svg" alt="" />proxserve</a>
    <nav aria-label="Sections">${Object.entries(SECTIONS).map(link)}</nav>
    <div class="tools">
      <a href="docs">API</a>
      <button class="plain" aria-label="${other} theme" onClick=${toggleTheme}>${other}</button>
      ${needsKey && !isLocked && html`<button class="plain" onClick=${() => setKey(null)}>Forget key</button>`}
    </div>
  </header>`;
}
