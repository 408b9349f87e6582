// Small controls, all made of native elements, which bring their keyboard behaviour with them.
import { html, useLayoutEffect, useRef } from "../vendor/core.js";

const pairs = (options) =>
  Array.isArray(options) ? options.map((each) => (Array.isArray(each) ? each : [each, each])) : Object.entries(options);

/** `options` are values, [value, text] pairs, or an object of texts by value. */
export function Select({ label, value, options, onChange }) {
  return html`<label class="field">
    <span>${label}</span>
    <select aria-label=${label} value=${value} onChange=${(event) => onChange(event.target.value)}>
      ${pairs(options).map(([name, text]) => html`<option key=${name} value=${name}>${text}</option>`)}
    </select>
  </label>`;
}

export function Input({ label, onChange, ...attributes }) {
  return html`<label class="field">
    <span>${label}</span>
    <input ...${attributes} onInput=${(event) => onChange(event.target.value)} />
  </label>`;
}

export function Check({ label, checked, onChange }) {
  return html`<label class="check">
    <input type="checkbox" checked=${checked} onChange=${(event) => onChange(event.target.checked)} />
    <span>${label}</span>
  </label>`;
}

export function Switch({ label, value, options, onChange }) {
  const button = ([name, text]) =>
    html`<button type="button" aria-pressed=${String(name === value)} onClick=${() => onChange(name)}>${text}</button>`;
  return html`<div class="switch" role="group" aria-label=${label}>${pairs(options).map(button)}</div>`;
}

export function Panel({ title, tools, children }) {
  return html`<section class="panel" aria-label=${title}>
    <div class="bar"><h2>${title}</h2>${tools && html`<div class="tools">${tools}</div>`}</div>
    ${children}
  </section>`;
}

/** `figures` are [name, text] pairs. */
export function Figures({ figures }) {
  return html`<dl class="figures">${figures.map(([name, text]) => html`<div><dt>${name}</dt><dd>${text}</dd></div>`)}</dl>`;
}

/** A table that is wider than the screen scrolls by itself, also by keyboard. */
export function Table({ label, children }) {
  return html`<div class="scroller" role="region" aria-label=${label} tabindex="0"><table>${children}</table></div>`;
}

export function Dialog({ title, onClose, children }) {
  const element = useRef();
  useLayoutEffect(() => element.current.showModal(), []);
  return html`<dialog ref=${element} aria-label=${title} onClose=${onClose}>
    <div class="bar"><h2>${title}</h2><button onClick=${() => element.current.close()}>Close</button></div>
    ${children}
  </dialog>`;
}
