// Bundles the console's libraries, unchanged, into service/console/vendor, with their licences. Run by `make vendor`.
import { copyFileSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

const outdir = "../service/console/vendor";
const entryPoints = ["core.js", "codemirror.js"];
const { metafile } = await build({ entryPoints, outdir, bundle: true, minify: true, format: "esm", metafile: true });
copyFileSync("node_modules/uplot/dist/uPlot.min.css", `${outdir}/uplot.css`);

const folders = Object.keys(metafile.inputs).flatMap(
  (path) => path.match(/^node_modules\/(@[^/]+\/)?[^/]+/)?.[0] ?? [],
);
const notices = [...new Set(folders)].sort().map((folder) => {
  const { name, version } = JSON.parse(readFileSync(`${folder}/package.json`));
  const licence = readdirSync(folder).find((file) => /^licen[cs]e/i.test(file));
  return `==== ${name} ${version} ====\n\n${readFileSync(`${folder}/${licence}`, "utf8").trim()}\n`;
});
writeFileSync(`${outdir}/LICENSES.txt`, notices.join("\n"));
