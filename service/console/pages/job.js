import { useLiveJob } from "../api/events.js";
import { getRequest, isActive } from "../api/jobs.js";
import { Figures, Panel } from "../components/controls.js";
import { Convergence } from "../components/convergence.js";
import { JobActions } from "../components/job-actions.js";
import { Badge, Empty, Failure, Loading, Warnings } from "../components/states.js";
import { count, duration, moment, number, spaced } from "../lib/format.js";
import { useResource, useTitle } from "../lib/hooks.js";
import { linkTo } from "../lib/router.js";
import { certificateOf, figuresOf, MEASURES, titleOf } from "../lib/words.js";
import { Solution } from "../solutions/solution.js";
import { html } from "../vendor/core.js";

function Summary({ job, points }) {
  const latest = points.at(-1) ?? job.progress;
  const progress = latest && { ...latest, gap: points.findLast((point) => "gap" in point)?.gap };
  const { objective, gap, iterations, seconds, lambda } = figuresOf({ ...job, progress });
  const figures = [
    ["Objective", number(objective, 8)],
    [MEASURES[job.result?.optimality.measure] ?? "Gap", number(gap, 2)],
    ["Iterations", iterations === undefined ? "–" : count(iterations)],
    ["Time", duration(seconds)],
    ...(lambda === undefined ? [] : [["λ", number(lambda)]]),
  ];
  return html`<section class="panel" aria-label="Summary"><${Figures} figures=${figures} /></section>`;
}

function Explanation({ job }) {
  const { result } = job;
  if (!result) {
    const text = isActive(job)
      ? "The answer is checked, and the method explained, when the job ends."
      : "This job ended without a solution.";
    return html`<${Panel} title="Certificate"><p class="muted">${text}</p><//>`;
  }
  const [claim, check] = certificateOf(result);
  return html`<div class="stack">
    <${Panel} title="Certificate"><p><strong>${claim}</strong> ${check}</p><//>
    <${Panel} title="Plan">
      <p>Method: <strong>${spaced(result.method)}</strong></p>
      <ul>${result.plan.map((step) => html`<li>${step}</li>`)}</ul>
    <//>
  </div>`;
}

export function JobPage({ id }) {
  const live = useLiveJob(id);
  const { job, points, error } = live;
  const request = useResource((signal) => job && getRequest(id, signal), [id, Boolean(job)]);
  useTitle(job ? titleOf(job) : "Job");
  if (error?.status === 404) {
    return html`<${Empty} title="There is no such job">It may have been deleted, or have expired. <a href="#/jobs">See all jobs</a><//>`;
  }
  if (!job) return html`<${Loading} resource=${live} what="The job" />`;
  return html`
    <div>
      <div class="heading"><h1>${titleOf(job)}</h1><span role="status"><${Badge} job=${job} /></span></div>
      <p class="muted facts">
        <span>${spaced(job.kind)}</span><code>${job.id}</code><span>${moment(job.created_at)}</span>
        ${job.attempt > 1 && html`<span>attempt ${job.attempt}</span>`}
        ${job.batch && html`<a href=${linkTo("jobs", { batch: job.batch })}>its batch</a>`}
      </p>
    </div>
    <${JobActions} job=${job} request=${request.value} />
    <${Failure} title="The job failed" error=${job.error} />
    <${Failure} title="Its request could not be loaded" error=${request.error} />
    <${Warnings} warnings=${job.result?.warnings} />
    <${Summary} job=${job} points=${points} />
    <div class="columns"><${Convergence} job=${job} points=${points} /><${Explanation} job=${job} /></div>
    ${job.result && request.value && html`<${Solution} job=${job} request=${request.value} />`}
  `;
}
