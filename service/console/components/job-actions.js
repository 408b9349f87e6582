import { cancelJob, deleteJob, download, isActive, submitJob } from "../api/jobs.js";
import { useAction } from "../lib/hooks.js";
import { go, linkTo } from "../lib/router.js";
import { html, useState } from "../vendor/core.js";
import { CodeDialog } from "./code-dialog.js";
import { Dialog } from "./controls.js";
import { MethodsDialog } from "./methods-dialog.js";
import { Failure } from "./states.js";

const FILES = [
  ["Solution", "solution", ["csv", "json", "npz"]],
  ["Trace", "trace", ["csv", "json", "svg"]],
];

function DownloadDialog({ job, onClose }) {
  const action = useAction();
  const row = ([title, part, formats]) => html`<div class="bar">
    <strong>${title}</strong>
    <div class="tools">
      ${formats.map(
        (format) => html`<button aria-label="${title} as ${format}" disabled=${part === "solution" && !job.result}
        onClick=${() => action.run(() => download(job.id, part, format))}>${format.toUpperCase()}</button>`,
      )}
    </div>
  </div>`;
  return html`<${Dialog} title="Download" onClose=${onClose}>
    ${FILES.map(row)}<${Failure} title="The download failed" error=${action.error} />
  <//>`;
}

function DeleteDialog({ job, onClose }) {
  const action = useAction();
  const remove = () => action.run(() => deleteJob(job.id).then(() => go(linkTo("jobs"))));
  return html`<${Dialog} title="Delete this job?" onClose=${onClose}>
    <p>Its request, trace and solution are removed for good.</p>
    <${Failure} title="It was not deleted" error=${action.error} />
    <div class="tools"><button class="danger" onClick=${remove}>Delete for good</button></div>
  <//>`;
}

/** `request` is undefined until it has loaded. */
export function JobActions({ job, request }) {
  const [Open, setOpen] = useState();
  const action = useAction();
  const opener = (dialog, text) =>
    html`<button disabled=${!request} onClick=${() => setOpen(() => dialog)}>${text}</button>`;
  const again = async () => go(linkTo(`jobs/${(await submitJob(request)).id}`));
  const [first, work] = isActive(job) ? ["Cancel", () => cancelJob(job.id)] : ["Run again", again];
  return html`
    <div class="tools" role="group" aria-label="Actions">
      <button key=${first} class=${isActive(job) ? "danger" : "primary"} disabled=${!request && !isActive(job)} aria-busy=${action.isBusy}
        onClick=${() => action.run(work)}>${first}</button>
      ${job.result && html`<a class="button" href=${linkTo("editor", { from: job.id, warm: 1 })}>Warm start</a>`}
      <a class="button" href=${linkTo("editor", { from: job.id })}>Edit</a>
      ${opener(MethodsDialog, "Compare methods")} ${opener(CodeDialog, "Copy as code")}
      ${opener(DownloadDialog, "Download")} ${opener(DeleteDialog, "Delete")}
    </div>
    <${Failure} title="That did not work" error=${action.error} />
    ${Open && html`<${Open} job=${job} request=${request} onClose=${() => setOpen()} />`}
  `;
}
