// A small drawing for each card of the gallery. They are decoration, not results.
import { useSignal } from "../lib/hooks.js";
import { colour, theme } from "../lib/theme.js";
import { html } from "../vendor/core.js";
import { generator, range } from "./made-up.js";

const line = (ink, d, width = 2.5) => html`<path d=${d} stroke=${colour(ink)} stroke-width=${width} />`;
const dot = (ink, x, y, r) => html`<circle cx=${x} cy=${y} r=${r} fill=${colour(ink)} />`;
const scattered = (count, draw) => {
  const random = generator(9);
  return range(count, (at) => draw(at, random));
};

const SKETCHES = {
  race: () => [
    line(3, "M15 12C80 22 160 28 285 34"),
    line(2, "M15 12C120 26 220 40 270 88"),
    line(1, "M15 12C80 24 150 36 185 88"),
    line(0, "M15 12C40 20 60 40 72 88"),
  ],
  image: () => [
    [0, 140].map(
      (left) => html`<path d="M${left + 22} 88l30-44 18 22 30-48 38 70z" fill=${colour(left ? 0 : "faint")} />`,
    ),
    dot("faint", 48, 24, 9),
    dot(1, 188, 24, 9),
    scattered(260, (_, { uniform }) => dot("text", 20 + 122 * uniform(), 10 + 80 * uniform(), 0.8)),
  ],
  matrix: () =>
    scattered(16 * 5, (at, { uniform }) => {
      const [x, y, isSeen] = [15 + 17 * (at % 16), 9 + 17 * Math.floor(at / 16), uniform() < 0.35];
      return html`<rect x=${x} y=${y} width="14" height="14" rx="3" fill=${colour(0)} opacity=${isSeen ? 0.5 + uniform() / 2 : 0.1} />`;
    }),
  path: () => [
    line("faint", "M15 52H285", 1),
    line(0, "M25 52C70 20 150 13 285 11"),
    line(1, "M55 52C100 80 170 87 285 89"),
    line(2, "M95 52C130 34 200 30 285 29"),
    line(3, "M135 52C165 66 220 70 285 71"),
  ],
  signal: () => [
    scattered(180, (at, { normal }) =>
      dot("faint", 15 + 1.5 * at, [72, 36, 56, 24, 64][Math.floor(at / 36)] + 6 * normal(), 1.3),
    ),
    line(0, "M15 72h54V36h54V56h54V24h54V64h54"),
  ],
  trajectory: () => [
    [1, 0.68, 0.36].map(
      (size) => html`<ellipse cx="165" cy="50" rx=${120 * size} ry=${40 * size} stroke=${colour("faint")} />`,
    ),
    line(0, "M40 12L78 70L118 36L165 60L205 46L186 52L165 50"),
    dot(1, 165, 50, 4.5),
  ],
};

export function Sketch({ name }) {
  useSignal(theme);
  return html`<svg class="sketch" viewBox="0 0 300 100" aria-hidden="true">${SKETCHES[name]()}</svg>`;
}
