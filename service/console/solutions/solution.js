// Choosing the drawings that suit a solution.
import { getSolution } from "../api/jobs.js";
import { Loading } from "../components/states.js";
import { useResource } from "../lib/hooks.js";
import { html, useMemo } from "../vendor/core.js";
import { BeforeAndAfter, originalOf } from "./before-and-after.js";
import { Coefficients } from "./coefficients.js";
import { Spectrum, TopItems } from "./completion.js";
import { Path, Validation } from "./path.js";
import { Trajectory } from "./trajectory.js";

const LONGEST_LISTED_SIGNAL = 20;

function* variable(job, request, solution) {
  const { x, feature_names: names, intercept, classes, certificate, dual, row_names } = solution;
  if (certificate) return yield html`<${Coefficients} title="Entries of the certificate" values=${certificate} />`;
  const isModel = ["lasso", "glm", "least_squares"].includes(job.kind);
  if (job.kind === "prox" || job.kind === "composite") {
    const original = originalOf(job, request);
    const drawing = html`<${BeforeAndAfter} x=${x} original=${original} />`;
    if (Array.isArray(x[0]) || (original && !names)) yield drawing;
    if (Array.isArray(x[0]) || (original && !names && x.length > LONGEST_LISTED_SIGNAL)) return;
  }
  const favoured = solution.loss === "logistic" ? classes[1] : undefined;
  yield html`<${Coefficients} title=${isModel ? "Coefficients" : "Variables"} values=${x} names=${names} intercept=${intercept} columns=${classes} favoured=${favoured} />`;
  if (job.kind === "quadratic_program" && dual?.length) {
    yield html`<${Coefficients} title="Multipliers of the constraints" values=${dual} names=${row_names} />`;
  }
}

function* drawings(job, request, solution) {
  const { cv, path, iterates, s } = solution;
  const along = path?.lambdas.length > 0 && html`<${Path} solution=${solution} chosen=${job.result.lambda} />`;
  yield cv ? html`<div class="halves">${along}<${Validation} cv=${cv} /></div>` : along;
  if (iterates?.length > 1) yield html`<${Trajectory} solution=${solution} />`;
  if (s)
    yield html`<div class="halves"><${Spectrum} solution=${solution} /><${TopItems} job=${job} solution=${solution} /></div>`;
  else yield* variable(job, request, solution);
}

export function Solution({ job, request }) {
  const solution = useResource((signal) => getSolution(job.id, signal), [job.id]);
  const drawn = useMemo(() => solution.value && [...drawings(job, request, solution.value)], [solution.value]);
  return drawn ?? html`<${Loading} resource=${solution} what="The solution" />`;
}
