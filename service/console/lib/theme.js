import { signal } from "./signal.js";

const THEME_ITEM = "proxserve.theme";
const system = matchMedia("(prefers-color-scheme: dark)");
const wanted = () => localStorage.getItem(THEME_ITEM) ?? (system.matches ? "dark" : "light");

/** "light" or "dark": the system's, until the user chooses the other. */
export const theme = signal();
theme.subscribe((name) => (document.documentElement.dataset.theme = name));
theme.set(wanted());
system.addEventListener("change", () => theme.set(wanted()));

export function toggleTheme() {
  const other = theme.get() === "dark" ? "light" : "dark";
  if ((other === "dark") === system.matches) localStorage.removeItem(THEME_ITEM);
  else localStorage.setItem(THEME_ITEM, other);
  theme.set(other);
}

const SERIES = {
  light: ["#2f5fe0", "#d9620f", "#12896a", "#b83a9c", "#8a7300", "#0d87ad", "#cf3040", "#6d52d1"],
  dark: ["#7da2ff", "#ffa45c", "#45cfa4", "#ee86d6", "#d9c24c", "#56c7ec", "#ff7d89", "#b29fff"],
};
const INKS = {
  light: { text: "#586174", grid: "#e8ebf1", faint: "#b4bbc9" },
  dark: { text: "#a0a9bb", grid: "#272d3a", faint: "#596378" },
};

export const SERIES_COUNT = SERIES.light.length;

/** For canvases, which style sheets do not reach. `name` is an ink, or the number of a series. */
export const colour = (name) => INKS[theme.get()][name] ?? SERIES[theme.get()][name % SERIES_COUNT];
