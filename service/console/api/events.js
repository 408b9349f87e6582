// Following a job's server-sent events. `EventSource` cannot send a key, so the stream is read with fetch.
import { pause } from "../lib/hooks.js";
import { createParser, useEffect, useState } from "../vendor/core.js";
import { connected, request } from "./client.js";
import { jobPath } from "./jobs.js";

/** Calls `onChange({job, points})` after each piece of the stream, until the job ends. Resumes after a break. */
export async function follow(id, onChange, signal) {
  let job, lastId, isDone;
  const points = [];
  const onEvent = ({ event, id: eventId, data }) => {
    if (event === "trace") points.push(JSON.parse(data));
    else job = JSON.parse(data);
    lastId = eventId ?? lastId;
    isDone = event === "done";
  };
  while (!isDone) {
    try {
      const headers = lastId === undefined ? {} : { "Last-Event-ID": lastId };
      const response = await request(jobPath(id, "events"), { headers, signal });
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      const parser = createParser({ onEvent });
      for (let piece; !(piece = await connected(reader.read())).done;) {
        parser.feed(piece.value);
        onChange({ job, points: [...points] });
      }
      if (!isDone) await pause(0.5, signal);
    } catch (error) {
      if (!error.isPassing) throw error;
      await pause(error.retrySeconds, signal);
    }
  }
}

/** A browser has six connections to a host for all its tabs, so a hidden tab gives its stream up. */
function useIsVisible() {
  const [isVisible, setVisible] = useState(!document.hidden);
  useEffect(() => {
    const update = () => setVisible(!document.hidden);
    document.addEventListener("visibilitychange", update);
    return () => document.removeEventListener("visibilitychange", update);
  }, []);
  return isVisible;
}

export function useLiveJob(id) {
  const [state, setState] = useState({ points: [] });
  const isVisible = useIsVisible();
  useEffect(() => {
    if (!isVisible || state.job?.finished_at) return;
    const stop = new AbortController();
    follow(id, setState, stop.signal).catch((error) => stop.signal.aborted || setState({ points: [], error }));
    return () => stop.abort();
  }, [id, isVisible]);
  return state;
}
