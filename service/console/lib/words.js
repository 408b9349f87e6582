// What a job's state and certificate mean, in plain words.
import { capitalised, number, spaced } from "./format.js";

const TONES = {
  queued: "quiet",
  running: "busy",
  optimal: "good",
  stationary: "good",
  cancelled: "quiet",
  failed: "bad",
  diverged: "bad",
};
const ENDINGS = {
  optimal: "Proven optimal.",
  stationary: "No small change improves this point. The problem is not convex, so a better one may exist elsewhere.",
  infeasible:
    "No point meets all the constraints. The certificate is a checked combination of them that contradicts itself.",
  unbounded: "The objective improves without limit. The certificate is a checked direction in which it does.",
  iteration_limit: "It stopped before optimality was proven. The solution is the best point so far.",
  time_limit: "Its time ran out before optimality was proven. The solution is the best point so far.",
  diverged: "The iterates grew without settling. The solution is the best point before that.",
  cancelled: "It was cancelled. The solution is the best point so far.",
};

export const MEASURES = {
  duality_gap: "Duality gap",
  kkt: "KKT residual",
  gradient_mapping: "Gradient mapping",
};

export const stateOf = (job) => (job.status === "completed" ? job.result.termination : job.status);
export const toneOf = (state) => TONES[state] ?? "caution";
export const titleOf = (job) => job.name || capitalised(spaced(job.kind).replace("glm", "GLM"));
export const hasNoSolution = (result) => ["infeasible", "unbounded"].includes(result.termination);

/** The figures of a job, from its result if it has one, or else from its latest iteration. */
export function figuresOf({ result, progress }) {
  if (!result) return { ...progress, iterations: progress?.iteration };
  return { ...result, gap: hasNoSolution(result) ? null : result.optimality.value };
}

function checkOf({ measure, value, primal_residual, dual_residual, gap }) {
  if (value === null) return "The check could not bound how far it is from the optimum.";
  const lead = "A separate check on your original data found";
  if (measure === "duality_gap") {
    return `${lead} that the objective is within ${number(value, 2)} of the best possible, relative to its size.`;
  }
  if (measure === "gradient_mapping") return `${lead} a remaining slope of ${number(value, 2)}, in relative terms.`;
  return (
    `${lead} that the constraints hold to ${number(primal_residual, 2)}, the optimality conditions to ` +
    `${number(dual_residual, 2)}, and that the primal and dual objectives differ by ${number(gap, 2)}, in relative terms.`
  );
}

export const certificateOf = (result) => [
  ENDINGS[result.termination],
  ...(hasNoSolution(result) ? [] : [checkOf(result.optimality)]),
];
