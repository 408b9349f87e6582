// The frame of every page: navigation, the key, the state of the connection, and the routes.
import { connection, discover, session } from "./api/client.js";
import { getQueue } from "./api/jobs.js";
import { Header } from "./components/header.js";
import { Empty, Failure, Loading } from "./components/states.js";
import { useResource, useSignal } from "./lib/hooks.js";
import { route } from "./lib/router.js";
import { ComparePage } from "./pages/compare.js";
import { DataPage } from "./pages/data.js";
import { EditorPage } from "./pages/editor.js";
import { JobPage } from "./pages/job.js";
import { JobsPage } from "./pages/jobs.js";
import { KeyPage } from "./pages/key.js";
import { StartPage } from "./pages/start.js";
import { html, render, useEffect, useErrorBoundary, useRef } from "./vendor/core.js";

const PAGES = new Map([
  ["", StartPage],
  ["data", DataPage],
  ["editor", EditorPage],
  ["jobs", JobsPage],
  ["compare", ComparePage],
]);
const OUTAGES = {
  unreachable: "Disconnected: the server does not answer. Trying again…",
  unavailable: "The server cannot reach its store. Trying again…",
};

function Page({ section, id, query }) {
  const [crash] = useErrorBoundary((error) => console.error(error));
  if (crash) return html`<${Failure} title="This page could not be drawn" error=${crash} />`;
  const Chosen = section === "jobs" && id ? JobPage : PAGES.get(section);
  if (!Chosen) return html`<${Empty} title="There is no such page"><a href="#/">Go to the start</a><//>`;
  return html`<${Chosen} id=${id} query=${query} />`;
}

function App() {
  const place = useSignal(route);
  const { isLocked, key } = useSignal(session);
  const outage = OUTAGES[useSignal(connection)];
  const server = useResource(discover, []);
  // A page that asks for nothing more would otherwise never learn that the server is back.
  useResource((signal) => outage && server.value && !isLocked && getQueue(signal), [Boolean(outage)]);
  const main = useRef();
  const page = `${place.section}/${place.id}`;
  const firstPage = useRef(page);
  useEffect(() => {
    // A keyboard or screen reader goes on from the top of a new page, as after a real navigation.
    if (firstPage.current !== page) main.current.focus({ preventScroll: true });
    firstPage.current = null;
    scrollTo(0, 0);
  }, [page]);

  const content = !server.value
    ? html`<${Loading} resource=${server} />`
    : isLocked
      ? html`<${KeyPage} />`
      : html`<${Page} key=${page + key} ...${place} />`;
  return html`
    <button class="skip" onClick=${() => main.current.focus()}>Skip to the content</button>
    <${Header} section=${place.section} />
    <div class="outage" role="status">${outage && html`<p>${outage}</p>`}</div>
    <main ref=${main} tabindex="-1">${content}</main>
  `;
}

render(html`<${App} />`, document.body);
