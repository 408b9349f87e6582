// Reading JSON without losing digits, and writing it, or Python, for people.

const LINE_WIDTH = 100;
const LONG_INTEGER = /[[,:]\s*-?\d{16,}\s*[\],}]/;

/** An integer too long for a float stays as written, where the browser can do that. */
export function parseExactly(text) {
  if (!JSON.rawJSON || !LONG_INTEGER.test(text)) return JSON.parse(text);
  return JSON.parse(text, (_, value, { source }) =>
    typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(source) ? JSON.rawJSON(source) : value,
  );
}

const isScalar = (value) => value === null || typeof value !== "object" || JSON.isRawJSON?.(value);

/** What fits a line stays on one, so that a matrix has a line for each row. */
function written(value, scalar, indent) {
  if (isScalar(value)) return scalar(value);
  const inner = `${indent}  `;
  const isList = Array.isArray(value);
  const parts = isList
    ? value.map((item) => written(item, scalar, inner))
    : Object.entries(value)
        .filter(([, item]) => item !== undefined)
        .map(([name, item]) => `${scalar(name)}: ${written(item, scalar, inner)}`);
  const [open, close] = isList ? "[]" : "{}";
  const line = parts.join(", ");
  const fits =
    (indent.length > 2 || (indent && isList)) && line.length + inner.length < LINE_WIDTH && !line.includes("\n");
  if (fits || !parts.length || (isList && value.every(isScalar))) return open + line + close;
  return `${open}\n${inner}${parts.join(`,\n${inner}`)}\n${indent}${close}`;
}

const PYTHON_WORDS = new Map([
  [true, "True"],
  [false, "False"],
  [null, "None"],
]);

export const asJson = (value) => written(value, JSON.stringify, "");
export const asPython = (value) => written(value, (scalar) => PYTHON_WORDS.get(scalar) ?? JSON.stringify(scalar), "");
