import { getCatalog, getQueue, listJobs } from "../api/jobs.js";
import { Figures, Select } from "../components/controls.js";
import { JobTable } from "../components/job-table.js";
import { Empty, Loading } from "../components/states.js";
import { capitalised, count, counted, duration, spaced } from "../lib/format.js";
import { useResource, useTitle } from "../lib/hooks.js";
import { comparisonOf, go, linkTo } from "../lib/router.js";
import { SERIES_COUNT } from "../lib/theme.js";
import { titleOf } from "../lib/words.js";
import { html, useRef, useState } from "../vendor/core.js";

const PAGE_SIZE = 25;
const STATUSES = ["queued", "running", "completed", "failed", "cancelled"];
const COLUMNS = ["status", "kind", "method", "seconds", "iterations", "gap", "created"];

const everySecond = () => 1;
const choices = (names) => [["", "All"], ...names.map((name) => [name, capitalised(spaced(name))])];

function Queue() {
  const queue = useResource(getQueue, [], everySecond).value;
  const { counts, workers } = queue ?? {};
  const figure = (status) => [capitalised(status), counts ? count(counts[status]) : "–"];
  const figures = [
    figure("queued"),
    ["Longest wait", counts?.queued ? duration(queue.longest_wait_seconds) : "–"],
    ...["running", "completed", "failed"].map(figure),
    [
      "Workers",
      queue ? html`${workers} <small>${counted(queue.solver_processes, "process", "processes")}</small>` : "–",
    ],
  ];
  return html`
    <section class="panel" aria-label="Queue and workers"><${Figures} figures=${figures} /></section>
    ${workers === 0 && html`<div class="notice caution">No worker is ready. Jobs wait in the queue until one is.</div>`}
  `;
}

export function JobsPage({ query }) {
  const { status = "", kind = "", batch, cursor } = query;
  const filters = { status, kind, batch };
  const page = useResource(
    (signal) => listJobs({ ...filters, cursor, limit: PAGE_SIZE }, signal),
    [filters, cursor],
    everySecond,
  );
  const kinds = useResource(getCatalog, []).value?.kinds.map((each) => each.name) ?? (kind ? [kind] : []);
  const [chosen, setChosen] = useState([]);
  // The API pages only towards older jobs, so the way back is remembered here.
  const cameFrom = useRef(new Map()).current;
  useTitle("Jobs");

  const show = (changes) => go(linkTo("jobs", { ...filters, ...changes }));
  const older = () => (cameFrom.set(page.value.next, cursor), show({ cursor: page.value.next }));
  function choice(job) {
    const isChosen = chosen.includes(job.id);
    const toggle = () => setChosen(isChosen ? chosen.filter((id) => id !== job.id) : [...chosen, job.id]);
    const isFull = !isChosen && chosen.length === SERIES_COUNT;
    return html`<input type="checkbox" aria-label="Select ${titleOf(job)}" checked=${isChosen} disabled=${isFull} onChange=${toggle} />`;
  }
  const jobs = (page.value ?? page.previous)?.items;
  const none =
    status || kind || batch || cursor
      ? html`<${Empty} title="No job matches"><a href="#/jobs">Show all jobs</a><//>`
      : html`<${Empty} title="No jobs yet"><a href="#/">Run an example</a>, or <a href="#/data">drop a file</a>.<//>`;

  return html`
    <h1>Jobs</h1>
    <${Queue} />
    <section class="panel" aria-label="List" aria-busy=${!page.value && !page.error}>
      <div class="bar">
        <div class="fields">
          <${Select} label="Status" value=${status} options=${choices(STATUSES)} onChange=${(status) => show({ status })} />
          <${Select} label="Kind" value=${kind} options=${choices(kinds)} onChange=${(kind) => show({ kind })} />
          ${batch && html`<button onClick=${() => show({ batch: "" })}>Only one batch ✕</button>`}
        </div>
        <button class="primary" disabled=${chosen.length < 2} title="Tick two to ${SERIES_COUNT} jobs" onClick=${() => go(comparisonOf(chosen))}>
          Compare${chosen.length ? ` ${chosen.length}` : ""}
        </button>
      </div>
      ${
        !jobs
          ? html`<${Loading} resource=${page} what="The list" />`
          : jobs.length
            ? html`<${JobTable} label="Jobs" jobs=${jobs} columns=${COLUMNS} lead=${choice} leadLabel="Select" />`
            : none
      }
      <nav class="pager" aria-label="Pages" hidden=${!cursor && !(page.value ?? page.previous)?.next}>
        <button disabled=${!cursor} onClick=${() => show({})}>Newest</button>
        <button disabled=${!cameFrom.has(cursor)} onClick=${() => show({ cursor: cameFrom.get(cursor) })}>Newer</button>
        <button disabled=${page.value && !page.value.next} onClick=${() => page.value && older()}>Older</button>
      </nav>
    </section>
  `;
}
