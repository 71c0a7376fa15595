// build.cjs FOLDER: bundles page/ with Grafana's packages, and adds the icons and the font.
const fs = require("fs");
const path = require("path");
const esbuild = require("esbuild");

const modules = path.resolve(process.env.NODE_PATH);
const folder = process.argv[2];

esbuild.buildSync({
  entryPoints: [path.join(__dirname, "page/main.js"), path.join(__dirname, "page/index.html")],
  outdir: folder,
  nodePaths: [modules],
  bundle: true,
  format: "esm",
  splitting: true, // The code editor, which is large, is then never loaded.
  minifyWhitespace: true,
  jsx: "automatic",
  define: { "process.env.NODE_ENV": '"production"', global: "window" },
  loader: { ".html": "copy", ".ttf": "empty" },
  logLevel: "error",
});

// These are the paths at which @grafana/ui asks for them.
const copy = (from, to) =>
  fs.cpSync(path.join(modules, from), path.join(folder, "public", to), { recursive: true });
copy("@grafana/ui/dist/public/img/icons", "build/img/icons");
for (const face of ["Regular", "Medium", "Italic", "MediumItalic"]) {
  copy(`inter-ui/web/Inter-${face}.woff2`, `fonts/inter/Inter-${face}.woff2`);
}
