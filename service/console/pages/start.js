import { submitBatch, submitJob } from "../api/jobs.js";
import { Failure } from "../components/states.js";
import { EXAMPLES } from "../gallery/examples.js";
import { Sketch } from "../gallery/sketches.js";
import { useAction, useTitle } from "../lib/hooks.js";
import { comparisonOf, go, linkTo } from "../lib/router.js";
import { html, useState } from "../vendor/core.js";

async function start({ title, build }) {
  const built = await build();
  if (Array.isArray(built)) return comparisonOf((await submitBatch(built)).jobs.map((job) => job.id));
  return linkTo(`jobs/${(await submitJob({ name: title, ...built })).id}`);
}

export function StartPage() {
  const action = useAction();
  const [clicked, setClicked] = useState();
  useTitle();
  function card(example) {
    const isBusy = action.isBusy && clicked === example;
    const run = () => action.run(async () => (setClicked(example), go(await start(example))));
    return html`<li>
      <button class="card" aria-busy=${isBusy} onClick=${run}>
        <${Sketch} name=${example.sketch} />
        <strong>${example.title}</strong>
        <span class="muted">${example.summary}</span>
        <span class="call">${isBusy ? "Starting…" : "Run"}</span>
      </button>
    </li>`;
  }
  return html`
    <div class="welcome">
      <h1>Watch a problem converge</h1>
      <p class="muted">
        Run an example on made-up data, <a href="#/data">drop a file of your own</a>, or <a href="#/editor">write a request</a>.
      </p>
    </div>
    <${Failure} title="The example could not be started" error=${action.error} />
    <ul class="gallery" aria-label="Examples">${EXAMPLES.map(card)}</ul>
  `;
}
