import { isActive } from "../api/jobs.js";
import { ALONG, axisAlong, curveOf, TRACE_MEASURES } from "../lib/traces.js";
import { html, useMemo, useState } from "../vendor/core.js";
import { Chart } from "./chart.js";
import { Panel, Switch } from "./controls.js";
import { Empty } from "./states.js";

const endsItsLambda = (point, at, points) => point.lambda_index !== points[at + 1]?.lambda_index;

function seriesOf(points, fields, along, isLog) {
  return Object.entries(fields)
    .map(([field, label], ink) => ({
      label,
      ink,
      ...curveOf(points, { along, isLog, valueOf: (point) => point[field] }),
    }))
    .filter((each) => each.x.length);
}

/** One job's gap and residuals on a log scale, or its objective. */
export function Convergence({ job, points }) {
  const [along, setAlong] = useState("iteration");
  const [wanted, setWanted] = useState();
  const isPath = points.some((point) => "lambda" in point);
  // Along a path the method starts afresh at each λ, so all its iterations would fill the plot with ink.
  const drawn = useMemo(() => (isPath ? points.filter(endsItsLambda) : points), [points]);
  const measures = useMemo(() => seriesOf(drawn, TRACE_MEASURES, along, true), [points, along]);
  const objective = useMemo(() => seriesOf(drawn, { objective: "Objective" }, along, false), [points, along]);
  const isLog = wanted ? wanted === "measures" : measures.some((each) => each.x.length > 1);
  const series = isLog ? measures : objective;
  const shown = { ...(measures.length && { measures: "Gap and residuals" }), objective: "Objective" };

  if (points.length < 2 || !series.length) {
    const title =
      job.status === "queued" ? "Waiting for a worker" : isActive(job) ? "Starting" : "No iterations to draw";
    return html`<${Panel} title="Convergence">
      <${Empty} title=${title}>${isActive(job) && "The plot begins with the first iteration."}<//>
    <//>`;
  }
  const tools = html`
    <${Switch} label="Show" value=${isLog ? "measures" : "objective"} options=${shown} onChange=${setWanted} />
    <${Switch} label="By" value=${along} options=${ALONG} onChange=${setAlong} />
  `;
  return html`<${Panel} title="Convergence" tools=${tools}>
    ${isPath && html`<p class="muted">Where each λ ended, along the path and then in any folds.</p>`}
    <${Chart} label="Convergence plot" series=${series} x=${axisAlong(along)} y=${{ isLog }} height=${300} />
  <//>`;
}
