// What a file holds, how it was read, and the means to have it read otherwise.
import { Input, Panel, Select, Table } from "../components/controls.js";
import { Warnings } from "../components/states.js";
import { count, counted, number } from "../lib/format.js";
import { html, useState } from "../vendor/core.js";

const YES_OR_NO = [
  ["true", "yes"],
  ["false", "no"],
];
const MARKS = {
  ",": "comma",
  ";": "semicolon",
  "\t": "tab",
  " ": "space",
  "|": "bar",
  ".": "point",
  "'": "apostrophe",
};
const marks = (some) => [...some].map((mark) => [mark, MARKS[mark]]);

/** Each option's label and, unless it is typed, its choices. */
const OPTIONS = {
  encoding: ["Encoding"],
  sheet: ["Sheet"],
  separator: ["Separator", marks(",;\t |")],
  decimal: ["Decimal mark", marks(".,")],
  thousands: ["Thousands", [...marks(",. '"), ["none", "none"]]],
  skip_rows: ["Lines skipped"],
  header: ["Header", YES_OR_NO],
  index: ["Row labels", YES_OR_NO],
  totals: ["Totals row", YES_OR_NO],
};

export function contentsOf({ arrays, columns, format }) {
  if (columns) return `${counted(arrays.table.shape[0], "row")} × ${counted(columns.length, "column")}`;
  if (format === "mps")
    return `${counted(arrays.q.shape[0], "variable")}, ${counted(arrays.A?.shape[0] ?? 0, "constraint")}`;
  const all = Object.values(arrays);
  return all.length === 1 ? all[0].shape.map(count).join(" × ") : counted(all.length, "array");
}

/** That a text column is not numbers is no fault here, since the form encodes it. */
const isAboutCategories = (warning, { text_columns }) =>
  warning.includes("not a number; the column cannot be used") &&
  text_columns.some((name) => warning.includes(`column '${name}' is`));

function Corner({ dataset, name }) {
  const { preview, columns, arrays } = dataset;
  const rows = preview?.[name] ?? [];
  const width = rows[0]?.length ?? 0;
  const more = (arrays[name].shape[1] ?? 1) - width;
  const kind = (at) => (dataset.text_columns.includes(columns?.[at]) ? "" : "number");
  const cell = (value, at) => html`<td class=${kind(at)}>${typeof value === "string" ? value : number(value, 10)}</td>`;
  const heading = (_, at) => html`<th class=${kind(at)}>${columns?.[at] ?? at}</th>`;
  return html`<${Table} label="First rows">
    <thead><tr>${rows[0]?.map(heading)}${more > 0 && html`<th>${count(more)} more</th>`}</tr></thead>
    <tbody>${rows.map((row) => html`<tr>${row.map(cell)}${more > 0 && html`<td>…</td>`}</tr>`)}</tbody>
  <//>`;
}

function Reading({ options, onReread, isOpen }) {
  const [given, setGiven] = useState(options ?? {});
  function control([name, [label, choices]]) {
    const shared = { label, value: given[name] ?? "", onChange: (value) => setGiven({ ...given, [name]: value }) };
    return choices
      ? html`<${Select} ...${shared} options=${[["", "detect"], ...choices]} />`
      : html`<${Input} ...${shared} placeholder="detect" size="9" />`;
  }
  return html`<details open=${isOpen}>
    <summary>Read it differently</summary>
    <form class="fields" onSubmit=${(event) => (event.preventDefault(), onReread(given))}>
      ${Object.entries(OPTIONS).map(control)}<button>Read again</button>
    </form>
  </details>`;
}

function Detected({ dataset }) {
  const spelt = (value) => (typeof value === "boolean" ? (value ? "yes" : "no") : (MARKS[value] ?? value));
  const found = Object.entries(dataset.detected ?? {}).filter(
    ([name, value]) => value || (name === "header" && value === false),
  );
  const facts = [
    ["Format", dataset.format],
    ["Size", contentsOf(dataset)],
    ...found.map(([name, value]) => [OPTIONS[name][0], spelt(value)]),
  ];
  return html`<ul class="chips" aria-label="Detected">${facts.map(([name, value]) => html`<li><span class="muted">${name}</span> ${value}</li>`)}</ul>`;
}

/** Without `dataset`, the file was refused and only the options are shown. */
export function Preview({ dataset, options, onReread }) {
  const [chosen, setChosen] = useState();
  const reading = onReread && html`<${Reading} options=${options} onReread=${onReread} isOpen=${!dataset} />`;
  if (!dataset) return html`<section class="panel">${reading}</section>`;
  const names = Object.keys(dataset.arrays);
  const name = names.includes(chosen) ? chosen : names[0];
  const arrays = names.map((each) => [
    each,
    `${each} (${dataset.arrays[each].shape.map(count).join(" × ") || "scalar"})`,
  ]);
  const tools =
    names.length > 1 && html`<${Select} label="Array" value=${name} options=${arrays} onChange=${setChosen} />`;
  return html`<${Panel} title=${dataset.filename ?? dataset.id} tools=${tools}>
    <${Detected} dataset=${dataset} />
    <${Corner} dataset=${dataset} name=${name} />
    <${Warnings} warnings=${dataset.warnings.filter((warning) => !isAboutCategories(warning, dataset))} />
    ${dataset.detected && reading}
  <//>`;
}
