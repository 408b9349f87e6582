// The routes for jobs.
import { pause } from "../lib/hooks.js";
import { connected, exactJson, json, post, request } from "./client.js";

const RESENDS = 3;

export const isActive = (job) => job.status === "queued" || job.status === "running";
export const jobPath = (id, part) => `v1/jobs/${encodeURIComponent(id)}${part ? `/${part}` : ""}`;

export const listJobs = (query, signal) => json("v1/jobs", { query, signal });
export const getJob = (id, signal) => json(jobPath(id), { signal });
export const getRequest = (id, signal) => exactJson(jobPath(id, "request"), { signal });
export const getSolution = (id, signal) => exactJson(jobPath(id, "solution"), { signal });
export const getTrace = (id, after, signal) => json(jobPath(id, "trace"), { query: { after }, signal });
export const getQueue = (signal) => json("v1/queue", { signal });
export const getCatalog = (signal) => json("v1/catalog", { signal });
export const cancelJob = (id) => json(jobPath(id, "cancel"), { method: "POST" });
export const deleteJob = (id) => request(jobPath(id), { method: "DELETE" });
export const predict = (id, question, signal) => post(jobPath(id, "predict"), question, { signal });
export const planJob = (body) => post("v1/jobs", body, { query: { dry_run: true } });
export const submitJob = (body) => submit("v1/jobs", body);
export const submitBatch = (jobs) => submit("v1/batches", { jobs });

/** With one idempotency key for all tries, a reply that was lost makes no second job. */
async function submit(path, body) {
  const headers = { "Idempotency-Key": crypto.getRandomValues(new Uint32Array(4)).join("-") };
  for (let resends = 0; ; resends++) {
    try {
      return await post(path, body, { headers });
    } catch (error) {
      if (error.status !== 0 || resends === RESENDS) throw error;
      await pause(0.5 * 2 ** resends);
    }
  }
}

/** A plain link could not send the key, so the file is fetched and then handed to the browser. */
export async function download(id, part, format) {
  const blob = await connected((await request(jobPath(id, part), { query: { format } })).blob());
  const link = Object.assign(document.createElement("a"), { download: `${id}-${part}.${format}` });
  link.href = URL.createObjectURL(blob);
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
