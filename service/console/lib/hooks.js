// State that comes from elsewhere: signals, loads from the API, and actions under way.
import { useEffect, useLayoutEffect, useRef, useState } from "../vendor/core.js";

export function pause(seconds, signal) {
  return new Promise((resolve) => setTimeout(resolve, 1000 * seconds)).then(() => signal?.throwIfAborted());
}

/** A hidden tab gets no animation frames. */
const onceVisible = () => document.hidden && new Promise(requestAnimationFrame);

export function useSignal(signal) {
  const [, setValue] = useState(signal.get());
  useLayoutEffect(() => signal.subscribe(setValue), [signal]);
  return signal.get();
}

/**
 * `{value, error}` of `load(signal, previousValue)`, which is tried again while the server is away.
 * `repeatAfter(value)` gives the seconds until it is loaded again, if it is to be.
 */
export function useResource(load, inputs, repeatAfter) {
  const [state, setState] = useState({});
  const identity = JSON.stringify(inputs);
  useEffect(() => {
    const stop = new AbortController();
    (async () => {
      for (let value, seconds = 0; seconds !== undefined;) {
        if (seconds) await pause(seconds, stop.signal).then(onceVisible);
        try {
          value = await load(stop.signal, value);
          stop.signal.throwIfAborted();
          setState({ identity, value });
          seconds = repeatAfter?.(value) || undefined;
        } catch (error) {
          if (!error.isPassing) throw error;
          seconds = error.retrySeconds;
        }
      }
    })().catch((error) => stop.signal.aborted || setState({ identity, error }));
    return () => stop.abort();
  }, [identity]);
  return state.identity === identity ? state : { previous: state.value };
}

/** `run(work)` does one thing at a time, and keeps its failure to be shown. */
export function useAction() {
  const [state, setState] = useState({ isBusy: false });
  const isBusy = useRef(false);
  async function run(work) {
    if (isBusy.current) return;
    isBusy.current = true;
    setState({ isBusy: true });
    try {
      await work();
      setState({ isBusy: false });
    } catch (error) {
      setState({ isBusy: false, error: error.name === "AbortError" ? undefined : error });
    }
    isBusy.current = false;
  }
  return { ...state, run };
}

export function useTitle(title) {
  useEffect(() => {
    document.title = title ? `${title} · proxserve` : "proxserve";
  }, [title]);
}
