// The routes for datasets.
import { authorization, checked, json, request, unreachable, withQuery } from "./client.js";

const datasetPath = (id) => `v1/datasets/${encodeURIComponent(id)}`;

export const listDatasets = (limit, signal) => json("v1/datasets", { query: { limit }, signal });
export const getDataset = (id, signal) => json(datasetPath(id), { signal });
export const deleteDataset = (id) => request(datasetPath(id), { method: "DELETE" });
export const getValues = (id, array, signal) => json(`${datasetPath(id)}/values`, { query: { array }, signal });

/** By XMLHttpRequest, since fetch does not tell how much has been sent. */
export async function upload(file, options, { onProgress, signal, headers } = {}) {
  const transfer = new XMLHttpRequest();
  transfer.open("POST", withQuery("v1/datasets", options));
  const all = { "Content-Type": "application/octet-stream", ...authorization(), ...headers };
  for (const [name, value] of Object.entries(all)) transfer.setRequestHeader(name, value);
  transfer.upload.onprogress = ({ loaded, total }) => onProgress?.(loaded / total);
  signal?.addEventListener("abort", () => transfer.abort());
  await new Promise((resolve, reject) => {
    transfer.onload = resolve;
    transfer.onerror = () => reject(unreachable());
    transfer.onabort = () => reject(signal.reason);
    transfer.send(file);
  });
  return (await checked(new Response(transfer.responseText, { status: transfer.status }))).json();
}

/** Uploads numbers, row by row, as an npy file. The same ones under the same name give the same dataset. */
export async function uploadArray(name, shape, values) {
  const header = `{'descr': '<f8', 'fortran_order': False, 'shape': (${shape.join(", ")},)}`.padEnd(117) + "\n";
  const file = new Blob([
    Uint8Array.of(0x93),
    "NUMPY",
    Uint8Array.of(1, 0, header.length, 0),
    header,
    Float64Array.from(values),
  ]);
  const { id } = await upload(file, { filename: `${name}.npy` }, { headers: { "Idempotency-Key": name } });
  return { dataset: id };
}
