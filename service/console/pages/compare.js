import { cancelJob, getJob, getTrace, isActive } from "../api/jobs.js";
import { Chart } from "../components/chart.js";
import { Check, Panel, Switch } from "../components/controls.js";
import { JobTable } from "../components/job-table.js";
import { Empty, Failure, Loading } from "../components/states.js";
import { counted, shortened } from "../lib/format.js";
import { useAction, useResource, useSignal, useTitle } from "../lib/hooks.js";
import { colour, SERIES_COUNT, theme } from "../lib/theme.js";
import { ALONG, axisAlong, curveOf } from "../lib/traces.js";
import { titleOf } from "../lib/words.js";
import { html, useMemo, useState } from "../vendor/core.js";

const POLL_SECONDS = 0.2;
const COLUMNS = ["status", "method", "seconds", "iterations", "gap", "objective"];
const MEASURES = { excess: "Distance to the best", gap: "Gap", objective: "Objective" };
const EXPLANATIONS = {
  excess: "Each objective's distance from the best that any of these jobs reached, relative to that best.",
  gap: "The relative duality gap, which bounds the distance from the optimum, wherever it was known.",
  objective: "The objective at each iteration.",
};

/** Polled, since a stream for each job would use up the browser's six connections. */
async function refreshed(id, run = { points: [] }, signal) {
  if (run.isGone || (run.job && !isActive(run.job))) return run;
  try {
    const job = await getJob(id, signal);
    const { points } = await getTrace(id, run.points.at(-1)?.iteration, signal);
    return { job, points: [...run.points, ...points] };
  } catch (error) {
    if (error.status === 404) return { isGone: true };
    throw error;
  }
}

/** Jobs whose objectives start from one value are taken for runs of one problem. */
function isOneProblem(runs) {
  const starts = runs.flatMap(({ points }) => points[0]?.objective ?? []);
  const isPath = runs.some(({ points }) => points.at(-1)?.lambda !== undefined);
  return !isPath && starts.length > 0 && starts.every((start) => Math.abs(start - starts[0]) <= 1e-9 * Math.abs(start));
}

/** Of the answer with the smallest checked gap: the lowest objective may be infeasible, and a program may maximise. */
function bestObjective(runs) {
  const gapOf = ({ job }) => job.result?.optimality.value ?? Infinity;
  const [proven] = runs
    .filter((run) => gapOf(run) < Infinity && run.job.result.objective !== null)
    .sort((a, b) => gapOf(a) - gapOf(b));
  return proven?.job.result.objective ?? Math.min(...runs.map(({ points }) => points.at(-1)?.objective ?? Infinity));
}

function seriesOf(runs, measure, along, isLogAlong) {
  const best = bestObjective(runs);
  const excess = ({ objective }) => (objective === null ? null : Math.abs(objective - best) / (Math.abs(best) || 1));
  const valueOf = measure === "excess" ? excess : (point) => point[measure];
  const settings = { along, valueOf, isLogAlong, isLog: measure !== "objective" };
  return runs.map(({ job, points }, ink) => ({
    label: shortened(titleOf(job), 32),
    ink,
    ...curveOf(points, settings),
  }));
}

function Comparison({ runs }) {
  const [wanted, setWanted] = useState();
  const [along, setAlong] = useState("iteration");
  const [isLogAlong, setLogAlong] = useState(true);
  const action = useAction();
  useSignal(theme);
  const { excess, ...general } = MEASURES;
  const offered = isOneProblem(runs) ? MEASURES : general;
  const measure = wanted in offered ? wanted : Object.keys(offered)[0];
  const series = useMemo(() => seriesOf(runs, measure, along, isLogAlong), [runs, measure, along, isLogAlong]);
  const jobs = runs.map((run) => run.job);
  const active = jobs.filter(isActive);

  const tools = html`
    <${Switch} label="Show" value=${measure} options=${offered} onChange=${setWanted} />
    <${Switch} label="By" value=${along} options=${ALONG} onChange=${setAlong} />
    <${Check} label="Log axis" checked=${isLogAlong} onChange=${setLogAlong} />
  `;
  const cancel = () => action.run(() => Promise.all(active.map((job) => cancelJob(job.id))));
  const swatch = (_, ink) => html`<span class="swatch" style=${{ background: colour(ink) }} />`;
  return html`
    <${Panel} title="Convergence" tools=${tools}>
      <p class="muted">${EXPLANATIONS[measure]}</p>
      ${
        series.some((each) => each.x.length)
          ? html`<${Chart} label="Comparison plot" series=${series} x=${axisAlong(along, isLogAlong)} y=${{ isLog: measure !== "objective" }} height=${340} />`
          : html`<${Empty} title=${active.length ? "Waiting for the first iteration" : "These traces have nothing to draw here"} />`
      }
    <//>
    <${Panel} title="Results" tools=${active.length > 0 && html`<button class="danger" onClick=${cancel}>Cancel ${counted(active.length, "job")}</button>`}>
      <${Failure} title="Cancelling failed" error=${action.error} />
      <${JobTable} label="Compared jobs" jobs=${jobs} columns=${COLUMNS} lead=${swatch} leadLabel="Colour" />
    <//>
  `;
}

export function ComparePage({ query }) {
  const ids = [...new Set(query.jobs?.split(",").filter(Boolean))].slice(0, SERIES_COUNT);
  const all = useResource(
    (signal, previous) => Promise.all(ids.map((id, index) => refreshed(id, previous?.[index], signal))),
    ids,
    (runs) => runs.some(({ job }) => job && isActive(job)) && POLL_SECONDS,
  );
  const runs = useMemo(() => all.value?.filter((run) => run.job), [all.value]);
  useTitle("Compare");
  const gone = runs ? ids.length - runs.length : 0;
  const none = html`<${Empty} title="Nothing to compare yet">
    Tick some <a href="#/jobs">jobs</a>, choose “Compare methods” on one, or <a href="#/">race four methods</a>.
  <//>`;
  return html`
    <h1>Compare</h1>
    ${gone > 0 && html`<div class="notice caution">${counted(gone, "job")} of this comparison no longer ${gone > 1 ? "exist" : "exists"}.</div>`}
    ${!runs ? html`<${Loading} resource=${all} what="The jobs" />` : runs.length ? html`<${Comparison} runs=${runs} />` : none}
  `;
}
