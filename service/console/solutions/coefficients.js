// Named entries with bars, a page at a time, so that a million cost no more to show than twenty.
import { Chart } from "../components/chart.js";
import { Panel, Switch, Table } from "../components/controls.js";
import { Empty } from "../components/states.js";
import { count, label, number } from "../lib/format.js";
import { html, useMemo, useState } from "../vendor/core.js";
import { largest, placesIn, sizeOf } from "./ranking.js";

const PAGE_SIZE = 20;
const MOST_COLUMNS = 12;
const FEWEST_CHARTED = 100;

function measured(values) {
  const sizes = new Float64Array(values.length);
  let [nonzeros, most] = [0, 0];
  for (let place = 0; place < values.length; place++) {
    sizes[place] = sizeOf(values[place]);
    if (sizes[place]) [nonzeros, most] = [nonzeros + 1, Math.max(most, sizes[place])];
  }
  return { sizes, nonzeros, most };
}

function firstPlaces(length, most, isWanted) {
  const places = [];
  for (let place = 0; place < length && places.length < most; place++) if (isWanted(place)) places.push(place);
  return places;
}

function Bar({ value, most }) {
  const share = (50 * Math.abs(value)) / (most || 1);
  const style = { width: `${share}%`, marginLeft: `${value < 0 ? 50 - share : 50}%` };
  return html`<td class="bars"><span class=${value < 0 ? "negative" : ""} style=${style} /></td>`;
}

function Overview({ values }) {
  const series = useMemo(
    () => [{ label: "Value", ink: 0, width: 1, style: "plain", x: placesIn(values), y: values }],
    [values],
  );
  return html`<${Chart} label="All entries" series=${series} x=${{ label: "Entry", isWhole: true }} y=${{}} height=${180} />`;
}

/** `values` is a vector, or has a row for each name. `favoured` is the class that a positive one points to. */
export function Coefficients({ title, values, names, intercept, columns, favoured }) {
  const [{ filter, order, page }, setView] = useState({
    filter: "",
    order: names || values.length > PAGE_SIZE ? "size" : "place",
    page: 0,
  });
  const show = (changes) => setView({ filter, order, page: 0, ...changes });
  const { sizes, nonzeros, most } = useMemo(() => measured(values), [values]);
  const nameOf = (place) => names?.[place] ?? String(place);
  const places = useMemo(() => {
    const sought = filter.toLowerCase();
    const isWanted = (place) => !sought || nameOf(place).toLowerCase().includes(sought);
    const wanted = (page + 1) * PAGE_SIZE + 1;
    return (order === "size" ? largest(sizes, wanted, isWanted) : firstPlaces(sizes.length, wanted, isWanted)).slice(
      page * PAGE_SIZE,
    );
  }, [sizes, filter, order, page]);

  const isMatrix = Array.isArray(values[0]);
  const headings = isMatrix ? values[0].slice(0, MOST_COLUMNS).map((_, at) => label(columns?.[at] ?? at)) : ["Value"];
  const cells = (entry) =>
    [entry]
      .flat()
      .slice(0, MOST_COLUMNS)
      .map((value) => html`<td class="number">${number(value, 6)}</td>`);
  const row = (place) => html`<tr key=${place}>
    <th scope="row" class="name" title=${nameOf(place)}>${nameOf(place)}</th>
    ${cells(values[place])}${!isMatrix && html`<${Bar} value=${values[place]} most=${most} />`}
  </tr>`;
  const tools =
    values.length > PAGE_SIZE &&
    html`
    <input type="search" aria-label="Find by name" placeholder="Find by name" value=${filter} onInput=${(event) => show({ filter: event.target.value })} />
    <${Switch} label="Order" value=${order} options=${{ size: "Largest first", place: "In order" }} onChange=${(order) => show({ order })} />
  `;
  const notes = [
    `${count(nonzeros)} of ${count(values.length)} ${nonzeros === 1 ? "is" : "are"} not zero.`,
    favoured !== undefined && `A positive one points to “${label(favoured)}”.`,
    isMatrix && values[0].length > MOST_COLUMNS && `The download has all ${count(values[0].length)} columns.`,
  ];
  return html`<${Panel} title=${title} tools=${tools}>
    <p class="muted">${notes.filter(Boolean).join(" ")}</p>
    ${!isMatrix && values.length >= FEWEST_CHARTED && html`<${Overview} values=${values} />`}
    ${
      places.length
        ? html`<${Table} label="${title}, by name">
          <thead>
            <tr><th>${names ? "Name" : "Entry"}</th>${headings.map((text) => html`<th class="number">${text}</th>`)}${!isMatrix && html`<td />`}</tr>
          </thead>
          <tbody>${places.slice(0, PAGE_SIZE).map(row)}</tbody>
          ${intercept !== undefined && html`<tfoot><tr><th scope="row">(intercept)</th>${cells(intercept)}${!isMatrix && html`<td />`}</tr></tfoot>`}
        <//>`
        : html`<${Empty} title="No name matches" />`
    }
    <nav class="pager" aria-label="Pages of ${title}" hidden=${!page && places.length <= PAGE_SIZE}>
      <button disabled=${!page} onClick=${() => show({ page: page - 1 })}>Previous</button>
      <button disabled=${places.length <= PAGE_SIZE} onClick=${() => show({ page: page + 1 })}>Next</button>
    </nav>
  <//>`;
}
