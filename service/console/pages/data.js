import { deleteDataset, getDataset, listDatasets, upload } from "../api/datasets.js";
import { Panel, Table } from "../components/controls.js";
import { Failure, Loading } from "../components/states.js";
import { DropZone } from "../data/drop-zone.js";
import { ModelForm } from "../data/model-form.js";
import { contentsOf, Preview } from "../data/preview.js";
import { setDraft } from "../lib/draft.js";
import { ago } from "../lib/format.js";
import { useAction, useResource, useTitle } from "../lib/hooks.js";
import { go, linkTo } from "../lib/router.js";
import { html, useEffect, useRef, useState } from "../vendor/core.js";

const MOST_RECENT = 8;

function Recent() {
  const datasets = useResource((signal) => listDatasets(MOST_RECENT, signal), []).value?.items;
  const row = (dataset) => html`<tr>
    <td class="name"><a href=${linkTo("data", { dataset: dataset.id })}>${dataset.filename ?? dataset.id}</a></td>
    <td>${contentsOf(dataset)}</td>
    <td class="wide">${ago(dataset.created_at)}</td>
  </tr>`;
  if (!datasets?.length) return null;
  return html`<${Panel} title="Recent files"><${Table} label="Recent files"><tbody>${datasets.map(row)}</tbody><//><//>`;
}

export function DataPage({ query }) {
  const dataset = useResource((signal) => query.dataset && getDataset(query.dataset, signal), [query.dataset]);
  const [transfer, setTransfer] = useState();
  const last = useRef({});
  const action = useAction();
  useTitle("Your data");
  useEffect(() => () => last.current.stop?.abort(), []);

  async function read(file, options = {}) {
    if (/\.json$/i.test(file.name)) {
      setDraft(await file.text());
      return go(linkTo("editor"));
    }
    const stop = new AbortController();
    const replaced = last.current.file === file && last.current.id;
    last.current = { file, options, stop, id: replaced };
    const onProgress = (share) => setTransfer({ file, share, cancel: () => stop.abort() });
    onProgress(0);
    const { id } = await upload(
      file,
      { ...options, filename: file.name.slice(-255) },
      { onProgress, signal: stop.signal },
    );
    last.current.id = id;
    go(linkTo("data", { dataset: id }));
    if (replaced) await deleteDataset(replaced);
  }

  // The server keeps the numbers and not the file, so only a file that is still at hand can be read again.
  const { file, options, id } = last.current;
  const reread = (changes) => action.run(() => read(file, changes));
  const isRefused = action.error?.status === 422 && !id;
  return html`
    <h1>Your data</h1>
    <${DropZone} isCompact=${Boolean(query.dataset)} transfer=${action.isBusy && transfer} onFile=${(file) => action.run(() => read(file))} />
    <${Failure} title="${file?.name ?? "The file"} could not be read" error=${action.error} />
    ${
      isRefused
        ? html`<${Preview} options=${options} onReread=${reread} />`
        : !query.dataset
          ? html`<${Recent} />`
          : !dataset.value
            ? html`<${Loading} resource=${dataset} what="The dataset" />`
            : html`
              <${Preview} dataset=${dataset.value} options=${options} onReread=${id === query.dataset && reread} />
              <${ModelForm} key=${query.dataset} dataset=${dataset.value} />
            `
    }
  `;
}
