// The examples' data. It is seeded, so every visitor gets the same problems.

export const range = (length, value = (index) => index) => Array.from({ length }, (_, index) => value(index));
export const rounded = (value) => Math.round(1000 * value) / 1000;

/** Park and Miller's generator, with normal numbers by Box and Muller. */
export function generator(seed) {
  let state = 1 + 7919 * seed;
  const uniform = () => (state = (state * 48271) % 2147483647) / 2147483647;
  return { uniform, normal: () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform()) };
}

/** Neighbouring columns are correlated, which is what slows the textbook methods down. */
export function regression(rows, columns) {
  const { normal } = generator(1);
  const A = new Float64Array(rows * columns);
  const b = range(rows, (row) => {
    let [entry, sum] = [normal(), normal()];
    for (let column = 0; column < columns; column++) {
      A[row * columns + column] = entry = 0.8 * entry + 0.6 * normal();
      if (column % 40 === 0) sum += column % 80 ? entry : -entry;
    }
    return rounded(sum);
  });
  return { A, b };
}

/** The brightness of a small landscape, at u from the left and v from the top, both from 0 to 1. */
function landscape(u, v) {
  if (v > 0.66 && v < 0.88 && Math.abs(u - 0.3) < 0.12) return Math.abs(u - 0.3) < 0.03 && v > 0.75 ? 0.1 : 0.9;
  if (v <= 0.66 && v > 0.52 + 0.85 * Math.abs(u - 0.3)) return 0.05;
  if (v > 0.82) return 0.2;
  if (v > 0.3 + 1.2 * Math.abs(u - 0.68) || v > 0.42 + Math.abs(u - 0.2)) return 0.4;
  return Math.hypot(u - 0.3, v - 0.2) < 0.11 ? 1 : 0.65;
}

export function noisyPicture(side, noise) {
  const { normal } = generator(2);
  return range(side * side, (at) => landscape((at % side) / side, Math.floor(at / side) / side) + noise * normal());
}

export function steps(length) {
  const { normal } = generator(3);
  const levels = [0, 2, 1.2, 3.5, 0.5, 0.5, 2.4, 1];
  return range(length, (at) => rounded(levels[Math.floor((at * levels.length) / length)] + 0.5 * normal()));
}

/** Viewers with a taste for each genre, as CSV. */
export function ratings(viewers, filmsPerGenre) {
  const { normal, uniform } = generator(4);
  const genres = ["Comedy", "Drama", "Horror", "Musical", "Western"];
  const quality = genres.map(() => range(filmsPerGenre, normal));
  const lines = range(viewers).flatMap((viewer) =>
    genres.flatMap((genre, at) => {
      const taste = normal() * (1.2 - 0.15 * at);
      return range(filmsPerGenre)
        .filter(() => uniform() < 0.25)
        .map((film) => {
          const stars = Math.round(3 + taste + 0.4 * quality[at][film] + 0.4 * normal());
          return `Viewer ${String(viewer + 1).padStart(3, "0")},${genre} ${film + 1},${Math.min(Math.max(stars, 1), 5)}`;
        });
    }),
  );
  return ["viewer,film,rating", ...lines].join("\n");
}

/** Customers, of whose columns only some matter, as CSV. */
export function customers(count) {
  const { normal, uniform } = generator(5);
  const effects = {
    complaints: 1.1,
    tenure: -0.9,
    price_rise: 0.7,
    logins: -0.5,
    discount: -0.3,
    age: 0,
    devices: 0,
    income: 0,
    distance: 0,
    orders: 0,
  };
  const lines = range(count, () => {
    const values = Object.keys(effects).map(normal);
    const plan = ["monthly", "yearly", "family"][Math.floor(3 * uniform())];
    const odds = Object.values(effects).reduce(
      (sum, effect, at) => sum + effect * values[at],
      plan === "monthly" ? 0.4 : -0.6,
    );
    return [...values.map(rounded), plan, uniform() < 1 / (1 + Math.exp(-odds)) ? "yes" : "no"].join();
  });
  return [[...Object.keys(effects), "plan", "left"].join(), ...lines].join("\n");
}
