// From trace points to the series of a chart.

/** A gap of zero has no place on a log scale, so it is drawn at the size of rounding. */
const ROUNDING = 1e-16;

export const TRACE_MEASURES = {
  gap: "Gap",
  primal_residual: "Primal residual",
  dual_residual: "Dual residual",
  gradient_mapping_norm: "Gradient mapping",
};
export const ALONG = { iteration: "Iteration", seconds: "Time" };

export const axisAlong = (along, isLog = false) => ({
  label: along === "seconds" ? "Seconds" : "Iteration",
  isWhole: along === "iteration",
  isLog,
});

/** `valueOf(point)` for each point that has one. After a recovery the clock can stand still; those points are skipped. */
export function curveOf(points, { along, valueOf, isLog, isLogAlong }) {
  const curve = { x: [], y: [] };
  for (const point of points) {
    const [x, y] = [point[along], valueOf(point)];
    if (y === null || y === undefined || x <= (curve.x.at(-1) ?? (isLogAlong ? 0 : -1))) continue;
    curve.x.push(x);
    curve.y.push(isLog ? Math.max(y, ROUNDING) : y);
  }
  return curve;
}
