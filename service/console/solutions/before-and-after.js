// A signal or an image, beside the data that it was fitted to.
import { getValues } from "../api/datasets.js";
import { Chart } from "../components/chart.js";
import { Panel } from "../components/controls.js";
import { count, number } from "../lib/format.js";
import { useResource } from "../lib/hooks.js";
import { html, useLayoutEffect, useMemo, useRef } from "../vendor/core.js";
import { placesIn } from "./ranking.js";

const MOST_VALUES = 2 ** 22;
const MOST_DOTS = 5000;
const LONGEST_SIDE = 4096;

/** A prox's point, or the `b` of a term that compares x, or a blurred x, with it: its numbers, or where the job keeps them. */
export function originalOf(job, { problem }) {
  const isLikeX = ({ A, indices }) =>
    !indices && (!A || typeof A === "number" || ["convolution", "diagonal"].includes(A.operator));
  const at = problem.terms.findIndex((term) => typeof term.b === "object" && term.b && isLikeX(term));
  const [array, given] = problem.point ? ["point", problem.point] : [`terms.${at}.b`, problem.terms[at]?.b];
  return Array.isArray(given) ? { values: given } : given?.dataset && { id: job.id, array };
}

function flattened(values) {
  if (!Array.isArray(values[0])) return values;
  const flat = new Float64Array(values.length * values[0].length);
  values.forEach((row, at) => flat.set(row, at * row.length));
  return flat;
}

function Picture({ title, values, rows, range: [least, most] }) {
  const canvas = useRef();
  const columns = values.length / rows;
  const [width, height] = [columns, rows].map((side) => Math.min(side, LONGEST_SIDE));
  useLayoutEffect(() => {
    const image = new ImageData(width, height);
    for (let pixel = 0; pixel < width * height; pixel++) {
      const [row, column] = [(Math.floor(pixel / width) * rows) / height, ((pixel % width) * columns) / width].map(
        Math.floor,
      );
      image.data[4 * pixel] =
        image.data[4 * pixel + 1] =
        image.data[4 * pixel + 2] =
          (255 * (values[row * columns + column] - least)) / (most - least || 1);
      image.data[4 * pixel + 3] = 255;
    }
    canvas.current.getContext("2d").putImageData(image, 0, 0);
  }, [values, least, most]);
  const aspectRatio = String(Math.min(Math.max(columns / rows, 0.6), 4));
  return html`<figure><canvas ref=${canvas} role="img" aria-label=${title} width=${width} height=${height} style=${{ aspectRatio }} /><figcaption>${title}</figcaption></figure>`;
}

function Pictures({ rows, before, after }) {
  const range = useMemo(() => {
    const extremes = (values) => [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
    const [least, most] = extremes(after);
    return least < most || !before ? [least, most] : extremes(before);
  }, [before, after]);
  return html`<${Panel} title="Image">
    <p class="muted">${count(rows)} × ${count(after.length / rows)}, from ${number(range[0], 3)} in black to ${number(range[1], 3)} in white.</p>
    <div class="pictures">
      ${before && html`<${Picture} title="Before" values=${before} rows=${rows} range=${range} />`}
      <${Picture} key="after" title=${before ? "After" : "Solution"} values=${after} rows=${rows} range=${range} />
    </div>
  <//>`;
}

function Signal({ before, after }) {
  const x = useMemo(() => placesIn(after), [after]);
  const original = {
    label: "Before",
    x,
    y: before,
    ink: "faint",
    width: 1,
    style: x.length > MOST_DOTS ? "plain" : x.length > 40 ? "dots" : undefined,
  };
  const series = [...(before ? [original] : []), { label: before ? "After" : "Solution", x, y: after, ink: 0 }];
  return html`<${Panel} title="Signal"><${Chart} label="Signal plot" series=${series} x=${{ label: "Entry", isWhole: true }} y=${{}} /><//>`;
}

export function BeforeAndAfter({ x, original }) {
  const after = useMemo(() => flattened(x), [x]);
  const isStored = original?.id && after.length <= MOST_VALUES;
  const loaded = useResource(
    (signal) => (isStored ? getValues(original.id, original.array, signal) : original),
    [],
  ).value;
  const given = useMemo(() => loaded?.values && flattened(loaded.values), [loaded]);
  const before = given?.length === after.length ? given : undefined;
  return Array.isArray(x[0])
    ? html`<${Pictures} rows=${x.length} before=${before} after=${after} />`
    : html`<${Signal} before=${before} after=${after} />`;
}
