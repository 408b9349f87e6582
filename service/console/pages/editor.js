import { getCatalog, getRequest, planJob, submitJob } from "../api/jobs.js";
import { CodeDialog } from "../components/code-dialog.js";
import { Panel } from "../components/controls.js";
import { Failure, Loading, Warnings } from "../components/states.js";
import { getDraft, setDraft } from "../lib/draft.js";
import { bytes, spaced } from "../lib/format.js";
import { useAction, useResource, useTitle } from "../lib/hooks.js";
import { asJson, parseExactly } from "../lib/json.js";
import { go, linkTo } from "../lib/router.js";
import { html, useLayoutEffect, useRef, useState } from "../vendor/core.js";

const GROUPS = ["kinds", "losses", "penalties", "functions", "operators", "methods"];
const FIRST = {
  problem: {
    kind: "lasso",
    A: [
      [1, 0],
      [0, 2],
    ],
    b: [3, 0.1],
    lambda: 1,
  },
  solver: { tol: 1e-6 },
};

function warmStarted(request, id) {
  const { x0, dual0, factors0, ...solver } = request.solver ?? {};
  return { ...request, solver, warm_start: id };
}

async function opening({ from, warm }, signal) {
  const { createEditor } = await import("../components/json-editor.js");
  const request = from && (await getRequest(from, signal));
  if (request) {
    setDraft(asJson(warm ? warmStarted(request, from) : request));
    history.replaceState(null, "", linkTo("editor")); // Or a reload would undo the user's changes.
  }
  return { createEditor, text: getDraft() ?? asJson(FIRST) };
}

const withCode = (text) => text.split("`").map((part, at) => (at % 2 ? html`<code>${part}</code>` : part));

function Reference({ onChoose }) {
  const catalog = useResource(getCatalog, []).value;
  const [entry, setEntry] = useState();
  function choose({ target }) {
    const [group, index] = target.value.split(" ");
    setEntry(catalog[group][index]);
    onChoose(asJson(catalog[group][index].example));
  }
  const options = (group) => html`<optgroup label=${group}>
    ${catalog[group].map(({ name }, index) => html`<option value="${group} ${index}">${name}</option>`)}
  </optgroup>`;
  const field = ({ name, required, description }) =>
    html`<dt><code>${name}</code>${required && " (required)"}</dt><dd>${withCode(description ?? "")}</dd>`;
  return html`<${Panel} title="Catalog">
    <select aria-label="Start from an example" onChange=${choose}>
      <option value="" disabled selected>Start from an example…</option>
      ${catalog && GROUPS.map(options)}
    </select>
    ${
      entry
        ? html`<p>${withCode(entry.formula)}</p><dl class="reference" tabindex="0">${entry.fields?.map(field)}</dl>`
        : html`<p class="muted">Every kind, loss, function and method has one, with its formula and fields.</p>`
    }
  <//>`;
}

function Plan({ plan }) {
  return html`<${Panel} title="Plan">
    <p role="status">The request is valid. It would be solved by <strong>${spaced(plan.method)}</strong>, in about ${bytes(plan.estimated_memory_bytes)}.</p>
    <ul>${plan.plan.map((step) => html`<li>${step}</li>`)}</ul>
    <${Warnings} warnings=${plan.warnings} />
  <//>`;
}

function Editor({ createEditor, text }) {
  const [holder, editor] = [useRef(), useRef()];
  const [plan, setPlan] = useState();
  const [copied, setCopied] = useState();
  const action = useAction();

  /** `work` gets the text, once that is JSON. What goes wrong is shown in the text. */
  const attempt = (work) => () =>
    action.run(async () => {
      setPlan();
      try {
        const text = editor.current.text();
        JSON.parse(text);
        await work(text);
        editor.current.showFaults([]);
      } catch (error) {
        editor.current.showFaults(error instanceof SyntaxError ? [{ detail: error.message }] : (error.errors ?? []));
        throw error;
      }
    });
  const run = attempt(async (text) => go(linkTo(`jobs/${(await submitJob(text)).id}`)));
  useLayoutEffect(() => {
    editor.current = createEditor(holder.current, text, {
      onChange: (text) => (setDraft(text), setPlan()),
      onRun: run,
    });
    return editor.current.destroy;
  }, []);

  return html`<div class="columns">
    <div class="stack">
      <div class="editor" ref=${holder} />
      <div class="tools">
        <button class="primary" title="Ctrl-Enter" aria-busy=${action.isBusy} onClick=${run}>Run</button>
        <button onClick=${attempt(async (text) => setPlan(await planJob(text)))}>Check</button>
        <button onClick=${attempt((text) => editor.current.replace(asJson(parseExactly(text))))}>Tidy</button>
        <button onClick=${attempt((text) => setCopied(parseExactly(text)))}>Copy as code</button>
      </div>
    </div>
    <div class="stack">
      <${Failure} title="The request cannot be run" error=${action.error} />
      ${plan && html`<${Plan} plan=${plan} />`}
      <${Reference} onChoose=${(text) => action.run(() => editor.current.replace(text))} />
    </div>
    ${copied && html`<${CodeDialog} request=${copied} onClose=${() => setCopied()} />`}
  </div>`;
}

export function EditorPage({ query }) {
  const opened = useResource((signal) => opening(query, signal), [query]);
  useTitle("Editor");
  return html`
    <div><h1>Editor</h1><p class="muted">Any request to <code>POST /v1/jobs</code>.</p></div>
    ${opened.value ? html`<${Editor} ...${opened.value} />` : html`<${Loading} resource=${opened} what="The request" />`}
  `;
}
