// The gallery. Each `build` gives a request, or several to be compared.
import { upload, uploadArray } from "../api/datasets.js";
import { customers, noisyPicture, ratings, regression, steps } from "./made-up.js";

async function uploadTable(name, text) {
  const headers = { "Idempotency-Key": name };
  return { dataset: (await upload(new Blob([text]), { filename: `${name}.csv` }, { headers })).id };
}

async function race() {
  const [rows, columns] = [400, 1600];
  const { A, b } = regression(rows, columns);
  const problem = {
    kind: "lasso",
    A: await uploadArray("example-features", [rows, columns], A),
    b,
    lambda_ratio: 0.02,
  };
  const methods = { auto: "auto", FISTA: "fista", ISTA: "ista", Subgradient: "subgradient" };
  return Object.entries(methods).map(([name, method]) => ({
    name,
    problem,
    solver: { method, max_iter: 10_000, time_limit: 10 },
  }));
}

export const EXAMPLES = [
  {
    title: "Race four methods",
    summary: "Subgradient, ISTA, FISTA and auto on one lasso with 1,600 correlated columns.",
    sketch: "race",
    build: race,
  },
  {
    title: "Denoise an image",
    summary: "Total variation removes the noise from 256 × 256 pixels and keeps the edges.",
    sketch: "image",
    build: async () => ({
      problem: {
        kind: "prox",
        point: await uploadArray("example-picture", [256, 256], noisyPicture(256, 0.2)),
        terms: [{ type: "total_variation", weight: 0.25 }],
      },
      solver: { tol: 1e-5 },
    }),
  },
  {
    title: "Complete a matrix",
    summary: "300 viewers rated a quarter of 200 films. What should each see next?",
    sketch: "matrix",
    build: async () => ({
      problem: {
        kind: "matrix_completion",
        observed: {
          ...(await uploadTable("example-ratings", ratings(300, 40))),
          row: "viewer",
          col: "film",
          value: "rating",
        },
        center: true,
        lambda_ratio: 0.3,
      },
    }),
  },
  {
    title: "Find what matters",
    summary: "Which customers leave? A logistic path, with λ chosen by cross-validation.",
    sketch: "path",
    async build() {
      const table = await uploadTable("example-customers", customers(600));
      const data = { A: { ...table, exclude: ["left"], one_hot: true }, b: { ...table, column: "left" } };
      return {
        problem: { kind: "glm", loss: "logistic", ...data, fit_intercept: true, standardize: true, cv: { folds: 5 } },
      };
    },
  },
  {
    title: "Find the change points",
    summary: "The steps beneath a noisy signal, by ADMM, with its two residuals.",
    sketch: "signal",
    build: () => ({
      problem: {
        kind: "composite",
        shape: [800],
        terms: [
          { type: "l1", weight: 6, A: { operator: "difference" } },
          { type: "huber", b: steps(800) },
        ],
      },
      solver: { method: "admm" },
    }),
  },
  {
    title: "Follow a trajectory",
    summary: "FISTA's momentum swings through a narrow valley, one iterate at a time.",
    sketch: "trajectory",
    build: () => ({
      problem: {
        kind: "least_squares",
        A: [
          [1, 0.4],
          [0.2, 0.5],
          [0, 0],
        ],
        b: [1.4, 0.7, 1],
      },
      solver: { method: "fista", restart: false, step: { size: 0.05 }, x0: [-2, 2.5], record_iterates: true },
    }),
  },
];
