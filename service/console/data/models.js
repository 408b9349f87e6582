// From a dataset to first choices, and from choices to a problem.

export const MODELS = {
  squared: "Linear regression (lasso)",
  logistic: "Two classes (logistic)",
  multinomial: "Several classes (multinomial)",
  poisson: "Counts (Poisson)",
  huber: "Regression with outliers (Huber)",
  quantile: "Median regression",
  ratings: "Complete a table of ratings",
  matrix: "Complete a matrix",
  program: "Linear or quadratic program",
};
const LOSSES = ["squared", "logistic", "multinomial", "poisson", "huber", "quantile"];
const TARGET = /^(y|b|target|labels?|class|outcome|response)$/i;
const ROLES = {
  row: /user|customer|member|^uid$|^row$/i,
  col: /item|movie|film|product|book|song|^col/i,
  value: /rating|score|stars|^value$/i,
};
/** Many rows and columns have only a rating or two, which would otherwise be their whole effect. */
const RATINGS_EFFECTS_L2 = 5;

export const isRegression = (model) => LOSSES.includes(model);

/** A table's columns, or else the arrays. */
export const namesIn = (dataset) => dataset.columns ?? Object.keys(dataset.arrays);

export function modelsFor({ format, columns, arrays }) {
  if (format === "mps") return ["program"];
  if (columns) return [...(columns.length > 1 ? LOSSES : []), ...(columns.length > 2 ? ["ratings"] : []), "matrix"];
  return [...(arrays.q && arrays.A ? ["program"] : []), ...(Object.keys(arrays).length > 1 ? LOSSES : []), "matrix"];
}

function previewOf(dataset, name) {
  const [rows, at] = dataset.columns
    ? [dataset.preview?.table, dataset.columns.indexOf(name)]
    : [dataset.preview?.[name], 0];
  return (rows ?? []).map((row) => row[at]).filter((cell) => cell !== undefined && cell !== null);
}

/** A guess from the first rows, which is all that a preview has. */
export function lossFor(dataset, target) {
  const seen = [...new Set(previewOf(dataset, target))];
  if (dataset.text_columns.includes(target)) return seen.length === 2 ? "logistic" : "multinomial";
  return seen.length > 0 && seen.length <= 2 && seen.every((value) => [-1, 0, 1].includes(value)) && seen.some(Boolean)
    ? "logistic"
    : "squared";
}

export function firstChoices(dataset) {
  const names = namesIn(dataset);
  const sides = (name) => dataset.arrays[name].shape.filter((side) => side > 1).length;
  const target =
    names.find((name) => TARGET.test(name)) ??
    (dataset.columns ? names.at(-1) : names.find((name) => sides(name) === 1)) ??
    names[0];
  const named = Object.values(ROLES).map((words) => dataset.columns?.find((name) => words.test(name)));
  const isRatings = named.every(Boolean) && new Set(named).size === 3 && names.length <= 5;
  const [row, col, value] = isRatings ? named : names;
  const offered = modelsFor(dataset);
  return {
    model: isRatings ? "ratings" : isRegression(offered[0]) ? lossFor(dataset, target) : offered[0],
    array: dataset.columns ? undefined : (names.find((name) => sides(name) === 2) ?? names[0]),
    ...{ target, row, col, value, leftOut: [] },
    ...{ hasIntercept: true, isStandardised: true, isCentred: true, isValidated: true, dropsRows: false, ratio: "0.1" },
  };
}

function regression(dataset, { model, target, array, leftOut, hasIntercept, isStandardised }) {
  const source = { dataset: dataset.id };
  const exclude = [...new Set([target, ...leftOut])];
  const hasText = dataset.text_columns.some((name) => !exclude.includes(name));
  return {
    ...(model === "squared" ? { kind: "lasso" } : { kind: "glm", loss: model }),
    A: dataset.columns ? { ...source, exclude, one_hot: hasText || undefined } : { ...source, array },
    b: dataset.columns ? { ...source, column: target } : { ...source, array: target },
    fit_intercept: hasIntercept,
    standardize: isStandardised,
  };
}

function completion(dataset, { model, row, col, value, array, leftOut, isCentred }) {
  const matrix = dataset.columns ? { exclude: leftOut } : { array };
  return {
    kind: "matrix_completion",
    observed: { dataset: dataset.id, ...(model === "ratings" ? { row, col, value } : matrix) },
    center: isCentred,
    effects_l2: model === "ratings" && isCentred ? RATINGS_EFFECTS_L2 : undefined,
  };
}

/** As a `model`, so that the server refuses a file with arrays that the program would ignore. */
const program = ({ id }) => ({ kind: "quadratic_program", model: { dataset: id } });

export function requestOf(dataset, choices) {
  const { model, target, isValidated, ratio, dropsRows } = choices;
  const file = dataset.filename ?? dataset.id;
  if (model === "program") return { name: file, problem: program(dataset) };
  const problem = {
    ...(isRegression(model) ? regression : completion)(dataset, choices),
    ...(isValidated ? { cv: { folds: 5 } } : { lambda_ratio: Number(ratio) }),
    missing: dropsRows && model !== "matrix" ? "drop_rows" : undefined,
  };
  return { name: isRegression(model) ? `${target.slice(0, 200)} from ${file}` : file, problem };
}
