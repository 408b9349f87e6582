// Only compiled: the generated types take what the server takes, and refuse what it refuses.
import type { components } from "./proxserve.js";

type Schemas = components["schemas"];

const A = [[1, 2]];

export const accepted: Schemas["Submission"][] = [
  { problem: { kind: "least_squares", A: { dataset: "id", exclude: ["y"] }, b: { dataset: "id", column: "y" } } },
  { problem: { kind: "glm", A, b: ["yes"], loss: "logistic", penalty: { type: "mcp" }, cv: {} }, priority: "low" },
  { problem: { kind: "quadratic_program", q: [1, 2], lower: [0, null], upper: "inf" }, solver: { step: { size: 1 } } },
  { problem: { kind: "composite", shape: [2], terms: [{ type: "l1", A: { operator: "difference" } }] } },
  { problem: { kind: "matrix_completion", observed: [[1, null]], path: { count: 3 } } },
];

export const predictions: Schemas["PredictionRequest"][] = [{ A }, { row: "ann", top: 3 }];

export const refused: Schemas["Submission"][] = [
  // @ts-expect-error
  { problem: { kind: "lasso", A, lambda: 1 } },
  // @ts-expect-error
  { problem: { kind: "lasso", A, b: [1], lamda: 1 } },
  // @ts-expect-error
  { problem: { kind: "lasso", A: "text", b: [1], lambda: 1 } },
  // @ts-expect-error
  { problem: { kind: "prox", point: [1], terms: [{ type: "l3" }] } },
];

export const iterations = (result: Schemas["Result"]): number => result.iterations;
