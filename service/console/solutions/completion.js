// A completed matrix: its singular values, and the entries that it expects to be highest.
import { predict } from "../api/jobs.js";
import { Chart } from "../components/chart.js";
import { Input, Panel, Table } from "../components/controls.js";
import { Empty, Loading } from "../components/states.js";
import { count, label, number } from "../lib/format.js";
import { useResource } from "../lib/hooks.js";
import { html, useMemo, useState } from "../vendor/core.js";

const TOP = 8;
const MOST_SUGGESTED = 30;

export function Spectrum({ solution: { s, row_ids, col_ids } }) {
  const series = [{ label: "Singular value", ink: 0, style: "bars", x: s.map((_, at) => at + 1), y: s }];
  return html`<${Panel} title="Singular values">
    <p class="muted">The ${count(row_ids.length)} × ${count(col_ids.length)} matrix has rank ${s.length}.</p>
    ${
      s.length
        ? html`<${Chart} label="Singular values plot" series=${series} x=${{ label: "Component", isWhole: true, margin: 0.6 }} y=${{ range: [0, 1.05 * s[0]] }} />`
        : html`<${Empty} title="λ leaves no component">A smaller one would find some.<//>`
    }
  <//>`;
}

export function TopItems({ job, solution: { row_ids, feature_names: names } }) {
  const rows = useMemo(() => row_ids.map(label), [row_ids]);
  const [typed, setTyped] = useState(rows[0]);
  const at = rows.indexOf(typed);
  const top = useResource((signal) => at >= 0 && predict(job.id, { row: row_ids[at], top: TOP }, signal), [at]);
  const suggested = (at >= 0 ? rows : rows.filter((row) => row.includes(typed))).slice(0, MOST_SUGGESTED);
  const items = top.value?.predictions;
  const line = ({ col, value }) => html`<tr>
    <th scope="row" class="name">${(typeof col === "number" && names?.[col]) || label(col)}</th>
    <td class="number">${number(value)}</td>
  </tr>`;
  return html`<${Panel} title="Top items">
    <div class="fields"><${Input} label="Highest unobserved entries of the row" list="rows" value=${typed} onChange=${setTyped} /></div>
    <datalist id="rows">${suggested.map((row) => html`<option value=${row} />`)}</datalist>
    ${
      at < 0
        ? html`<${Empty} title="No row has this id" />`
        : !items
          ? html`<${Loading} resource=${top} what="The predictions" />`
          : !items.length
            ? html`<${Empty} title="Every entry of this row was observed" />`
            : html`<${Table} label="Predictions">
              <thead><tr><th>Item</th><th class="number">Predicted</th></tr></thead>
              <tbody>${items.map(line)}</tbody>
            <//>`
    }
  <//>`;
}
