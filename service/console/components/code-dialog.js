import { asCurl, asPythonProgram } from "../lib/snippets.js";
import { html, useMemo, useRef, useState } from "../vendor/core.js";
import { Dialog, Switch } from "./controls.js";

const WRITERS = { curl: asCurl, Python: asPythonProgram };

export function CodeDialog({ request, onClose }) {
  const [language, setLanguage] = useState("curl");
  const [copied, setCopied] = useState();
  const code = useMemo(() => WRITERS[language](request), [language, request]);
  const area = useRef();
  async function copy() {
    area.current.select();
    // The clipboard's own interface is absent on plain HTTP beyond loopback.
    await navigator.clipboard?.writeText(code).then(null, () => document.execCommand("copy"));
    if (!navigator.clipboard) document.execCommand("copy");
    setCopied(language);
  }
  return html`<${Dialog} title="Copy as code" onClose=${onClose}>
    <div class="bar">
      <${Switch} label="Language" value=${language} options=${Object.keys(WRITERS)} onChange=${setLanguage} />
      <button class="primary" onClick=${copy} aria-live="polite">${copied === language ? "Copied" : "Copy"}</button>
    </div>
    <textarea ref=${area} class="code" aria-label="Code" readonly wrap="off" rows="18" value=${code} />
  <//>`;
}
