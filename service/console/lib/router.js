// Places are `#/section/id?query`, so the server has one page to serve and every screen has a link.
import { withQuery } from "../api/client.js";
import { signal } from "./signal.js";

function current() {
  const [path, search] = location.hash.replace(/^#\/?/, "").split("?");
  const [section, id = ""] = path.split("/");
  return { section, id, query: Object.fromEntries(new URLSearchParams(search)) };
}

export const route = signal(current());
addEventListener("hashchange", () => route.set(current()));

export const linkTo = (path, query) => withQuery(`#/${path}`, query);
export const comparisonOf = (ids) => `#/compare?jobs=${ids.join(",")}`;

export function go(link) {
  location.hash = link;
}
