import { ago, count, duration, moment, number, spaced } from "../lib/format.js";
import { linkTo } from "../lib/router.js";
import { figuresOf, titleOf } from "../lib/words.js";
import { html } from "../vendor/core.js";
import { Table } from "./controls.js";
import { Badge } from "./states.js";

/** By name: the heading, the cell's classes, and its content. `wide` ones are left out on a narrow screen. */
const COLUMNS = {
  status: ["Status", "", (job) => html`<${Badge} job=${job} />`],
  kind: ["Kind", "wide", (job) => spaced(job.kind)],
  method: ["Method", "wide", (_, { method }) => (method ? spaced(method) : "–")],
  seconds: ["Time", "number", (_, { seconds }) => duration(seconds)],
  iterations: ["Iterations", "number", (_, { iterations }) => (iterations === undefined ? "–" : count(iterations))],
  gap: ["Gap", "number", (_, { gap }) => number(gap, 2)],
  objective: ["Objective", "number wide", (_, { objective }) => number(objective, 9)],
  created: ["Submitted", "wide", (job) => html`<time title=${moment(job.created_at)}>${ago(job.created_at)}</time>`],
};

/** `lead(job, index)` is the content of a first, narrow column, whose heading is `leadLabel`. */
export function JobTable({ label, jobs, columns, lead, leadLabel }) {
  const shown = columns.map((name) => COLUMNS[name]);
  const row = (job, index) => html`<tr key=${job.id}>
    <td class="lead">${lead(job, index)}</td>
    <td class="name"><a href=${linkTo(`jobs/${job.id}`)} title=${titleOf(job)}>${titleOf(job)}</a></td>
    ${shown.map(([, classes, cell]) => html`<td class=${classes}>${cell(job, figuresOf(job))}</td>`)}
  </tr>`;
  return html`<${Table} label=${label}>
    <thead>
      <tr>
        <th class="lead"><span class="unseen">${leadLabel}</span></th>
        <th>Job</th>
        ${shown.map(([heading, classes]) => html`<th class=${classes}>${heading}</th>`)}
      </tr>
    </thead>
    <tbody>${jobs.map(row)}</tbody>
  <//>`;
}
