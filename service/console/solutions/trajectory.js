// Recorded iterates: each entry over time and, with two entries, the path in the plane.
import { Chart } from "../components/chart.js";
import { Panel } from "../components/controls.js";
import { count, shortened } from "../lib/format.js";
import { SERIES_COUNT } from "../lib/theme.js";
import { html } from "../vendor/core.js";
import { largest, placesIn } from "./ranking.js";

function rangeOf(values) {
  const [least, most] = [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
  const margin = 0.06 * (most - least) || 1;
  return [least - margin, most + margin];
}

function Plane({ curves: [across, up] }) {
  const series = [{ label: up.label, x: across.y, y: up.y, ink: 0, width: 1.5, style: "curve" }];
  const [x, y] = [across, up].map((curve) => ({ label: curve.label, range: rangeOf(curve.y) }));
  return html`<${Panel} title="In the plane">
    <p class="muted">Each dot is an iterate.</p>
    <${Chart} label="Plane plot" series=${series} x=${x} y=${y} hasLegend=${false} />
  <//>`;
}

export function Trajectory({ solution: { iterates, times, feature_names: names } }) {
  const flat = iterates.map((x) => x.flat());
  const moved = new Float64Array(flat[0].length);
  for (const x of flat) x.forEach((value, at) => (moved[at] = Math.max(moved[at], Math.abs(value - flat[0][at]))));
  const x = times ?? placesIn(flat);
  const curves = largest(moved, SERIES_COUNT)
    .sort((a, b) => a - b)
    .map((at, ink) => ({
      label: shortened(names?.[at] ?? `x${at}`, 24),
      x,
      y: flat.map((iterate) => iterate[at]),
      ink,
    }));
  const which =
    moved.length > curves.length
      ? `The ${curves.length} of ${count(moved.length)} entries that move most`
      : "Each entry";
  const overTime = html`<${Panel} title="Trajectory">
    <p class="muted">${which}, over ${count(flat.length)} iterates.</p>
    <${Chart} label="Trajectory plot" series=${curves} x=${{ label: times ? "Sum of steps" : "Iteration", isWhole: !times }} y=${{}} />
  <//>`;
  return moved.length === 2 ? html`<div class="halves"><${Plane} curves=${curves} />${overTime}</div>` : overTime;
}
