// The one chart, on uPlot, which draws a million points in a frame or two.
import { number } from "../lib/format.js";
import { useSignal } from "../lib/hooks.js";
import { colour, theme } from "../lib/theme.js";
import { html, uPlot, useLayoutEffect, useRef } from "../vendor/core.js";
import { axisOf, scaleOf } from "./axes.js";

const MOST_DOTTED = 40;
const LARGEST_DRAWN = 1e150;

/** A path through the points in their own order, for a curve that may turn back. */
function inOrder(plot, index) {
  const stroke = new Path2D();
  plot.data[0].forEach((x, at) =>
    stroke.lineTo(plot.valToPos(x, "x", true), plot.valToPos(plot.data[index][at], "y", true)),
  );
  return { stroke };
}

function seriesOf({ label, ink, width = 2, style, isListed = true }) {
  const drawn = { label, stroke: colour(ink), width, spanGaps: true, class: isListed ? null : "unlisted" };
  const isSparse = (plot, index) =>
    plot.data[index].length < 1e5 &&
    plot.data[index].filter((y) => y !== undefined && y !== null).length <= MOST_DOTTED;
  const dots = { size: 5, width: 0, fill: drawn.stroke };
  const styles = {
    bars: { paths: uPlot.paths.bars({ size: [0.7, 48] }), fill: drawn.stroke, width: 0, points: { show: false } },
    dots: { paths: () => null, points: { ...dots, size: 3, show: true } },
    curve: { paths: inOrder, points: { ...dots, show: true } },
    plain: { points: { show: false } },
  };
  return { ...drawn, value: (_, y) => number(y, 5), ...(styles[style] ?? { points: { ...dots, show: isSparse } }) };
}

function drawMarks(plot, marks) {
  const { ctx, bbox } = plot;
  ctx.save();
  Object.assign(ctx, { strokeStyle: colour("text"), lineWidth: devicePixelRatio });
  ctx.setLineDash([5 * devicePixelRatio, 4 * devicePixelRatio]);
  for (const mark of marks) {
    const left = plot.valToPos(mark, "x", true);
    if (left >= bbox.left - 1 && left <= bbox.left + bbox.width + 1)
      ctx.stroke(new Path2D(`M${left} ${bbox.top}v${bbox.height}`));
  }
  ctx.restore();
}

function dataOf(series, y) {
  const isDrawable = (value) => Math.abs(value) < LARGEST_DRAWN && !(y.isLog && value <= 0);
  const drawable = (values) =>
    values.every(isDrawable) ? values : Array.from(values, (value) => (isDrawable(value) ? value : null));
  if (series.every((each) => each.x === series[0].x)) return [series[0].x, ...series.map((each) => drawable(each.y))];
  return uPlot.join(series.map((each) => [each.x, drawable(each.y)]));
}

/**
 * Each of `series` is `{label, x, y, ink, style}`, with x ascending; `x` and `y` describe the axes.
 * `marks` are dashed verticals, and `band` shades between two series, given by their numbers.
 */
export function Chart({ label, series, x, y, height = 280, marks = [], band, hasLegend = true }) {
  const holder = useRef();
  const plot = useRef();
  const layout = JSON.stringify([series.map((each) => [each.label, each.ink]), x, y, marks, useSignal(theme)]);

  useLayoutEffect(() => {
    const size = () => ({ width: holder.current.clientWidth, height });
    const isCurve = series[0].style === "curve";
    const options = {
      ...size(),
      padding: [12, 18, 0, 0],
      scales: { x: scaleOf(x, false), y: scaleOf(y, true) },
      axes: [axisOf(x, false), axisOf(y, true)],
      series: [{ label: x.label, value: (_, value) => number(value, 7) }, ...series.map(seriesOf)],
      bands: band ? [{ series: band.map((index) => index + 1), fill: `${colour(0)}28` }] : [],
      legend: { show: hasLegend, markers: { width: 0, fill: (_, index) => colour(series[index - 1].ink) } },
      cursor: { show: !isCurve, y: false },
      hooks: { draw: [(drawn) => drawMarks(drawn, marks)] },
    };
    plot.current = new uPlot(options, dataOf(series, y), holder.current);
    const resizing = new ResizeObserver(() => {
      requestAnimationFrame(
        () => holder.current && size().width !== plot.current.width && plot.current.setSize(size()),
      );
    });
    resizing.observe(holder.current);
    return () => {
      resizing.disconnect();
      plot.current.destroy();
    };
  }, [layout]);

  const shown = useRef(series);
  useLayoutEffect(() => {
    // Setting the same data again would undo the user's zoom.
    if (series.some((each, index) => each.y !== shown.current[index]?.y)) plot.current.setData(dataOf(series, y));
    shown.current = series;
  });

  const points = series.reduce((sum, each) => sum + each.x.length, 0);
  return html`<figure class="chart" ref=${holder} aria-label=${label} data-points=${points} />`;
}
