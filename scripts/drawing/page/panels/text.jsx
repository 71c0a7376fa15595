import { renderTextPanelMarkdown, textUtil } from "@grafana/data";

export const text = {
  Panel,
  options: { mode: "markdown", content: "" },
  hasData: () => true,
  drawnAs: ".markdown-html",
};

function Panel({ options, interpolate }) {
  const content = interpolate(options.content, {}, "html");
  const toHtml =
    options.mode === "html" ? textUtil.sanitizeTextPanelContent : renderTextPanelMarkdown;
  return <div className="markdown-html" dangerouslySetInnerHTML={{ __html: toHtml(content) }} />;
}
