// A path of λ, and its cross-validation.
import { Chart } from "../components/chart.js";
import { Panel } from "../components/controls.js";
import { label, number, shortened, spaced } from "../lib/format.js";
import { SERIES_COUNT } from "../lib/theme.js";
import { html } from "../vendor/core.js";
import { largest } from "./ranking.js";

const MOST_CURVES = 100;

/** A chart wants x ascending; its axis then runs backwards, from the empty model to the full one. */
function alongLambda(lambdas) {
  const order = [...lambdas.keys()].sort((a, b) => lambdas[a] - lambdas[b]);
  const x = order.map((at) => lambdas[at]);
  return {
    x,
    axis: { label: "λ", isLog: x[0] > 0, isReversed: true },
    ordered: (values) => order.map((at) => values[at]),
  };
}

/** The coefficients that grow largest, each with its value at every λ. */
function curvesOf({ path: { coefficients }, x, feature_names: names, classes }) {
  const { shape, indptr, indices, data } = coefficients;
  const sizes = new Float64Array(shape[1]);
  indices.forEach((column, at) => (sizes[column] = Math.max(sizes[column], Math.abs(data[at]))));
  const curves = new Map(largest(sizes, MOST_CURVES, (at) => sizes[at] > 0).map((at) => [at, Array(shape[0]).fill(0)]));
  for (let row = 0; row < shape[0]; row++) {
    for (let at = indptr[row]; at < indptr[row + 1]; at++)
      if (curves.has(indices[at])) curves.get(indices[at])[row] = data[at];
  }
  const tasks = x[0]?.length ?? 1;
  return [...curves].map(([at, values]) => {
    const [feature, task] = [Math.floor(at / tasks), at % tasks];
    const name = shortened(names?.[feature] ?? `x${feature}`, 24);
    return { values, name: tasks > 1 ? `${name}: ${shortened(label(classes?.[task] ?? task), 12)}` : name };
  });
}

export function Path({ solution, chosen }) {
  const { lambdas, ranks } = solution.path;
  const { x, axis, ordered } = alongLambda(lambdas);
  const found = ranks ? [{ name: "Rank", values: ranks }] : curvesOf(solution);
  const curves = found.length ? found : [{ name: "All are zero", values: lambdas.map(() => 0) }];
  const series = curves.map(({ name, values }, index) => {
    const look = index < SERIES_COUNT ? { ink: index } : { ink: "faint", width: 1, isListed: false };
    return { label: name, x, y: ordered(values), style: x.length > 1 ? "plain" : undefined, ...look };
  });
  // Later series are drawn on top.
  const layered = [...series.slice(SERIES_COUNT), ...series.slice(0, SERIES_COUNT)];
  return html`<${Panel} title="Path">
    <p class="muted">${ranks ? "The rank grows" : "Coefficients enter"} as λ falls. The dashed line is the model's λ, ${number(chosen)}.</p>
    <${Chart} label="Path plot" series=${layered} x=${axis} y=${{ isWhole: Boolean(ranks) }} marks=${[chosen]} />
  <//>`;
}

export function Validation({ cv }) {
  const { x, axis, ordered } = alongLambda(cv.lambdas);
  const shifted = (sign) =>
    ordered(cv.mean.map((mean, at) => (mean === null ? null : mean + sign * cv.standard_error[at])));
  const edge = (sign) => ({
    label: `${sign}`,
    x,
    y: shifted(sign),
    ink: "faint",
    width: 0.01,
    style: "plain",
    isListed: false,
  });
  const series = [edge(1), edge(-1), { label: spaced(cv.metric), x, y: ordered(cv.mean), ink: 0 }];
  const [mean, error] = [cv.mean, cv.standard_error].map((values) => values[cv.best_index]);
  return html`<${Panel} title="Cross-validation">
    <p class="muted">Least held-out error in ${cv.folds} folds: ${number(mean)} ± ${number(error, 2)}.</p>
    <${Chart} label="Cross-validation plot" series=${series} x=${axis} y=${{}} band=${[0, 1]} marks=${[cv.best_lambda]} />
  <//>`;
}
