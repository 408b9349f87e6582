import { bytes } from "../lib/format.js";
import { html, useLayoutEffect, useRef, useState } from "../vendor/core.js";

/** Takes a file that is dropped anywhere on the page, since a near miss would make the browser open it. */
export function DropZone({ isCompact, transfer, onFile }) {
  const [isOver, setOver] = useState(false);
  const input = useRef();
  useLayoutEffect(() => {
    const stop = new AbortController();
    const on = (name, handle) =>
      addEventListener(name, (event) => (event.preventDefault(), handle(event)), { signal: stop.signal });
    on("dragover", () => setOver(true));
    on("dragleave", () => setOver(false));
    on("drop", ({ dataTransfer: { files } }) => (setOver(false), files[0] && onFile(files[0])));
    return () => stop.abort();
  }, []);
  function chosen({ target }) {
    if (target.files[0]) onFile(target.files[0]);
    target.value = "";
  }
  const content = transfer
    ? html`
        <strong role="status">${transfer.share < 1 ? "Sending" : "Reading"} ${transfer.file.name}, ${bytes(transfer.file.size)}</strong>
        <progress aria-label="Upload" value=${transfer.share} />
        <button onClick=${transfer.cancel}>Cancel</button>
      `
    : html`
        <strong>Drop ${isCompact ? "another" : "a"} file here</strong>
        ${!isCompact && html`<span class="muted">CSV, Excel, Parquet, NumPy, MATLAB, Matrix Market, LIBSVM, MPS, or a request in JSON</span>`}
        <button class=${isCompact ? "" : "primary"} onClick=${() => input.current.click()}>Choose a file</button>
      `;
  return html`<div class="drop ${isOver ? "over" : ""} ${isCompact ? "compact" : ""}">
    ${content}<input ref=${input} type="file" hidden onChange=${chosen} />
  </div>`;
}
