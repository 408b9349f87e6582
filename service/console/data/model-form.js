import { submitJob } from "../api/jobs.js";
import { Check, Input, Panel, Select } from "../components/controls.js";
import { Failure } from "../components/states.js";
import { setDraft } from "../lib/draft.js";
import { count } from "../lib/format.js";
import { useAction } from "../lib/hooks.js";
import { asJson } from "../lib/json.js";
import { go, linkTo } from "../lib/router.js";
import { html, useState } from "../vendor/core.js";
import { firstChoices, isRegression, lossFor, MODELS, modelsFor, namesIn, requestOf } from "./models.js";

const MOST_OPTIONS = 2000;
const MOST_CHECKS = 48;

function Columns({ dataset, target, leftOut, onChange }) {
  const [filter, setFilter] = useState("");
  const names = dataset.columns.filter((name) => name !== target);
  const matching = names.filter((name) => name.toLowerCase().includes(filter.toLowerCase()));
  function check(name) {
    const toggle = (isUsed) => onChange(isUsed ? leftOut.filter((other) => other !== name) : [...leftOut, name]);
    const note = dataset.text_columns.includes(name) && html`<small class="muted"> categories</small>`;
    return html`<${Check} label=${html`${name}${note}`} checked=${!leftOut.includes(name)} onChange=${toggle} />`;
  }
  return html`
    ${names.length > MOST_CHECKS && html`<div class="fields"><${Input} label="Find a column" type="search" value=${filter} onChange=${setFilter} /></div>`}
    <fieldset class="checks">
      <legend>Columns to use</legend>
      ${matching.slice(0, MOST_CHECKS).map(check)}
      ${matching.length > MOST_CHECKS && html`<span class="muted">and ${count(matching.length - MOST_CHECKS)} more</span>`}
    </fieldset>
  `;
}

export function ModelForm({ dataset }) {
  const [choices, setChoices] = useState(() => firstChoices(dataset));
  const action = useAction();
  const { model } = choices;
  const names = namesIn(dataset);
  const choose = (changes) => setChoices({ ...choices, ...changes });
  const check = (field, label) =>
    html`<${Check} label=${label} checked=${choices[field]} onChange=${(value) => choose({ [field]: value })} />`;
  const pick = (field, label, onChange = (value) => choose({ [field]: value })) =>
    names.length > MOST_OPTIONS
      ? html`<${Input} label=${label} required value=${choices[field]} onChange=${onChange} />`
      : html`<${Select} label=${label} value=${choices[field]} options=${names} onChange=${onChange} />`;

  const run = (chosen) =>
    action.run(async () => go(linkTo(`jobs/${(await submitJob(requestOf(dataset, chosen))).id}`)));
  const edit = () => (setDraft(asJson(requestOf(dataset, choices))), go(linkTo("editor")));
  const dropRows = () => (choose({ dropsRows: true }), run({ ...choices, dropsRows: true }));
  const isFit = isRegression(model);
  const models = modelsFor(dataset).map((name) => [name, MODELS[name]]);

  return html`<${Panel} title="Model">
    <form class="stack" onSubmit=${(event) => (event.preventDefault(), run(choices))}>
      <div class="fields">
        ${isFit && pick("target", "Target", (target) => choose({ target, model: lossFor(dataset, target) }))}
        <${Select} key="model" label="Model" value=${model} options=${models} onChange=${(model) => choose({ model })} />
        ${!dataset.columns && model !== "program" && pick("array", isFit ? "Features" : "Matrix")}
        ${model === "ratings" && [pick("row", "Rows"), pick("col", "Columns"), pick("value", "Values")]}
      </div>
      ${
        dataset.columns &&
        model !== "ratings" &&
        html`<${Columns} dataset=${dataset} target=${isFit && choices.target} leftOut=${choices.leftOut} onChange=${(leftOut) => choose({ leftOut })} />`
      }
      ${
        model !== "program" &&
        html`<fieldset class="checks">
        <legend>Settings</legend>
        ${isFit ? [check("hasIntercept", "Intercept"), check("isStandardised", "Standardise columns")] : check("isCentred", "Remove row and column effects")}
        ${check("isValidated", "Choose λ by cross-validation")}
        ${model !== "matrix" && check("dropsRows", "Leave out rows with missing cells")}
      </fieldset>`
      }
      ${
        model !== "program" &&
        !choices.isValidated &&
        html`<div class="fields">
        <${Input} label="λ, as a share of λ max" type="number" min="0" step="any" required value=${choices.ratio} onChange=${(ratio) => choose({ ratio })} />
      </div>`
      }
      <${Failure} title="This model cannot be fitted" error=${action.error}>
        ${
          !choices.dropsRows &&
          action.error?.message.includes("drop_rows") &&
          html`<button type="button" onClick=${dropRows}>Leave those rows out, and run</button>`
        }
      <//>
      <div class="tools">
        <button class="primary" aria-busy=${action.isBusy}>Run</button>
        <button type="button" onClick=${edit}>Open in the editor</button>
      </div>
    </form>
  <//>`;
}
