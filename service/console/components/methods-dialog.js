import { getCatalog, submitBatch } from "../api/jobs.js";
import { spaced } from "../lib/format.js";
import { useAction, useResource } from "../lib/hooks.js";
import { comparisonOf, go } from "../lib/router.js";
import { html, useState } from "../vendor/core.js";
import { Check, Dialog, Input } from "./controls.js";
import { Failure, Loading } from "./states.js";

/** Runs one problem by several methods, from the same start, and opens their comparison. */
export function MethodsDialog({ request, onClose }) {
  const catalog = useResource(getCatalog, []);
  const [chosen, setChosen] = useState(["auto"]);
  const [seconds, setSeconds] = useState("10");
  const action = useAction();
  const fitting = catalog.value?.kinds.find((kind) => kind.name === request.problem.kind).methods;

  async function race() {
    const { tol, x0, factors0 } = request.solver ?? {};
    const solver = { tol, x0, factors0, time_limit: Number(seconds) };
    const jobs = chosen.map((method) => ({ name: method, problem: request.problem, solver: { ...solver, method } }));
    try {
      go(comparisonOf((await submitBatch(jobs)).jobs.map((job) => job.id)));
    } catch (error) {
      for (const fault of error.errors ?? []) fault.pointer = chosen[fault.pointer.split("/")[2]];
      throw error;
    }
  }
  const check = (method) => {
    const toggle = (isOn) => setChosen(isOn ? [...chosen, method] : chosen.filter((other) => other !== method));
    return html`<${Check} label=${spaced(method)} checked=${chosen.includes(method)} onChange=${toggle} />`;
  };
  return html`<${Dialog} title="Compare methods" onClose=${onClose}>
    ${
      !fitting
        ? html`<${Loading} resource=${catalog} what="The catalog" />`
        : html`<form class="stack" onSubmit=${(event) => (event.preventDefault(), action.run(race))}>
          <fieldset class="checks"><legend>Solve this problem by</legend>${["auto", ...fitting].map(check)}</fieldset>
          <${Failure} title="Nothing was started" error=${action.error} />
          <div class="fields">
            <${Input} label="Seconds for each, at most" type="number" min="0.1" step="any" required value=${seconds} onChange=${setSeconds} />
            <button class="primary" disabled=${!chosen.length} aria-busy=${action.isBusy}>Run and compare</button>
          </div>
        </form>`
    }
  <//>`;
}
