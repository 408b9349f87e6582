// A JSON editor that shows each fault under the field to which its pointer leads.
import * as cm from "../vendor/codemirror.js";

const PUNCTUATION = new Set(["[", "]", "{", "}", ",", ":", "⚠"]);
const PARSE_MILLISECONDS = 2000;

function children(node) {
  const all = [];
  for (let child = node.firstChild; child; child = child.nextSibling) if (!PUNCTUATION.has(child.name)) all.push(child);
  return all;
}

/** Of the deepest part of the pointer that the text has: a field that is missing leads to its object. */
function rangeOf(state, pointer) {
  let node = cm.ensureSyntaxTree(state, state.doc.length, PARSE_MILLISECONDS)?.topNode.firstChild;
  let from = node?.from ?? 0;
  const nameOf = ({ firstChild }) => JSON.parse(state.sliceDoc(firstChild.from, firstChild.to));
  for (const step of node ? pointer.split("/").slice(1) : []) {
    const name = step.replaceAll("~1", "/").replaceAll("~0", "~");
    const found =
      node.name === "Object"
        ? children(node).findLast((each) => nameOf(each) === name)
        : node.name === "Array" && children(node)[name];
    if (!found) break;
    [from, node] = [found.from, found.name === "Property" ? found.lastChild : found];
  }
  return { from, to: Math.min(node?.to ?? from, state.doc.lineAt(from).to) };
}

function rangeOfBreak(state) {
  let at;
  const enter = (node) => void (at ??= node.type.isError ? node.from : undefined);
  cm.ensureSyntaxTree(state, state.doc.length, PARSE_MILLISECONDS)?.iterate({ enter });
  return { from: Math.max((at ?? 0) - 1, 0), to: Math.min((at ?? 0) + 1, state.doc.length) };
}

class Message extends cm.WidgetType {
  constructor(text) {
    super();
    this.text = text;
  }

  toDOM() {
    return Object.assign(document.createElement("div"), { className: "fault", textContent: this.text });
  }
}

const setMarks = cm.StateEffect.define();
const marks = cm.StateField.define({
  create: () => cm.Decoration.none,
  update: (old, change) => change.effects.find((effect) => effect.is(setMarks))?.value ?? old.map(change.changes),
  provide: (field) => cm.EditorView.decorations.from(field),
});

const look = cm.EditorView.theme({
  "&": { height: "min(62vh, 620px)", fontSize: "13px" },
  "&.cm-focused": { outline: "none" },
  ".cm-scroller": { fontFamily: "var(--mono)", lineHeight: "1.6" },
  ".cm-content": { caretColor: "var(--text)" },
  ".cm-gutters": { background: "var(--sunken)", color: "var(--muted)", border: "none" },
  ".faulty": { textDecoration: "underline wavy var(--bad)", textUnderlineOffset: "3px" },
  ".fault": { padding: "4px 10px", font: "13px system-ui", color: "var(--bad)", background: "var(--bad-soft)" },
});
const colours = cm.HighlightStyle.define([
  { tag: cm.tags.propertyName, color: "var(--accent)" },
  { tag: cm.tags.string, color: "var(--good)" },
  { tag: [cm.tags.bool, cm.tags.null], color: "var(--caution)" },
]);

export function createEditor(holder, text, { onChange, onRun }) {
  const view = new cm.EditorView({
    doc: text,
    // In a shadow root CodeMirror needs no <style> element, which the page's policy would refuse.
    parent: holder.attachShadow({ mode: "open" }),
    extensions: [
      cm.keymap.of([{ key: "Mod-Enter", run: () => (onRun(), true) }, ...cm.defaultKeymap, ...cm.historyKeymap]),
      cm.EditorView.contentAttributes.of({ "aria-label": "Request, as JSON" }),
      cm.EditorView.updateListener.of((update) => update.docChanged && onChange(update.state.doc.toString())),
      cm.EditorView.lineWrapping,
      [cm.json(), cm.history(), cm.lineNumbers(), cm.bracketMatching(), cm.syntaxHighlighting(colours), look, marks],
    ],
  });
  return {
    text: () => view.state.doc.toString(),
    destroy: () => view.destroy(),
    replace: (insert) =>
      view.dispatch({
        changes: { from: 0, to: view.state.doc.length, insert },
        effects: setMarks.of(cm.Decoration.none),
      }),

    /** Each is `{pointer, detail}`; without a pointer it is about broken JSON. */
    showFaults(faults) {
      const { state } = view;
      const placed = faults.map(({ pointer, detail }) => ({
        detail,
        ...(pointer === undefined ? rangeOfBreak(state) : rangeOf(state, pointer)),
      }));
      const decorations = placed.flatMap(({ from, to, detail }) => [
        ...(to > from ? [cm.Decoration.mark({ class: "faulty" }).range(from, to)] : []),
        cm.Decoration.widget({ widget: new Message(detail), block: true, side: 1 }).range(state.doc.lineAt(from).to),
      ]);
      const first = placed.length ? { selection: { anchor: placed[0].from }, scrollIntoView: true } : {};
      view.dispatch({ effects: setMarks.of(cm.Decoration.set(decorations, true)), ...first });
      if (placed.length) view.focus();
    },
  };
}
