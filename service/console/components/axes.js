// Ranges and ticks for charts. A gap can span forty decades, which needs fewer ticks than uPlot's own.
import { number } from "../lib/format.js";
import { colour } from "../lib/theme.js";
import { uPlot } from "../vendor/core.js";

const FONT = "12px system-ui, sans-serif";
const LOGARITHMIC = 3;

function logarithmicTicks(least, most, room) {
  const [low, high] = [Math.floor(Math.log10(least)), Math.ceil(Math.log10(most))];
  const stride = Math.ceil((high - low) / room) || 1;
  const multiples = 3 * Math.log10(most / least) <= room ? [1, 2, 5] : [1];
  const ticks = [];
  for (let power = Math.ceil(low / stride) * stride; power <= high; power += stride) {
    ticks.push(...multiples.map((multiple) => Number(`${multiple}e${power}`)));
  }
  const inside = ticks.filter((tick) => tick >= least && tick <= most);
  return inside.length > 1 ? inside : [least, most];
}

/** `axis` is `{label, isLog, isReversed, isWhole, range, margin}`. */
export function scaleOf(axis, isVertical) {
  function range(_, least, most) {
    if (axis.range) return axis.range;
    if (least === null) return axis.isLog ? [1e-6, 1] : [0, 1];
    if (axis.isLog) return isVertical || least === most ? [least / 2, most * 2] : [least, most];
    if (isVertical) return uPlot.rangeNum(least, most, 0.08, true);
    const margin = axis.margin ?? (least === most ? 1 : 0);
    return [least - margin, most + margin];
  }
  return { time: false, distr: axis.isLog ? LOGARITHMIC : 1, dir: axis.isReversed ? -1 : 1, range };
}

function tickTexts(ticks) {
  for (let digits = 3; ; digits++) {
    const texts = ticks.map((tick) => number(tick, digits));
    if (digits === 15 || new Set(texts).size === ticks.length) return texts;
  }
}

export function axisOf(axis, isVertical) {
  const room = (plot) => Math.max(2, isVertical ? plot.height / 48 : plot.width / 70);
  const logarithmic = {
    splits: (plot, _, least, most) => logarithmicTicks(least, most, room(plot)),
    filter: (_, ticks) => ticks,
  };
  const whole = {
    filter: (_, ticks) => ticks,
    incrs: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12].flatMap((power) => [1, 2, 5].map((step) => step * 10 ** power)),
  };
  return {
    label: axis.label,
    font: FONT,
    labelFont: FONT,
    labelSize: 20,
    space: isVertical ? 36 : 70,
    stroke: colour("text"),
    grid: { stroke: colour("grid"), width: 1 },
    ticks: { show: false },
    values: (_, ticks) => tickTexts(ticks),
    size: (_, texts) => (isVertical ? 18 + 7 * Math.max(3, ...(texts ?? []).map((text) => text.length)) : 28),
    ...(axis.isLog ? logarithmic : axis.isWhole ? whole : {}),
  };
}
