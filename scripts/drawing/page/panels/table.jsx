import { cacheFieldDisplayNames, getFrameDisplayName } from "@grafana/data";
import { Select } from "@grafana/ui";
import { TableNG } from "@grafana/ui/unstable";

import { NoData, hasValues } from "./empty.jsx";

const CHOOSER_HEIGHT = 40;

export const table = {
  Panel,
  options: { frameIndex: 0, showHeader: true, cellHeight: "sm" },
  fieldDefaults: { custom: { align: "auto", cellOptions: { type: "auto" }, inspect: false } },
  hasData: ({ frames }) => hasValues(frames, ({ type }) => type !== "time"),
  drawnAs: "[role=gridcell]",
};

/** If there are several frames, Grafana shows one, with a menu to choose another. */
function Panel({ panel, frames, fieldConfig, options, range, width, height }) {
  if (!frames.some(({ fields }) => fields.length)) return <NoData fieldConfig={fieldConfig} />;
  cacheFieldDisplayNames(frames);
  const frame = frames[options.frameIndex] ?? frames[0];
  const hasChooser = frames.length > 1;
  const tableHeight = hasChooser ? height - CHOOSER_HEIGHT : height;
  return (
    <>
      <div style={{ height: tableHeight }}>
        <TableNG
          data={frame}
          width={width}
          height={tableHeight}
          noHeader={!options.showHeader}
          showTypeIcons={options.showTypeIcons}
          initialSortBy={options.sortBy}
          cellHeight={options.cellHeight}
          maxRowHeight={options.maxRowHeight}
          enablePagination={options.enablePagination}
          frozenColumns={options.frozenColumns?.left}
          fieldConfig={fieldConfig}
          timeRange={range}
          transparent={panel.transparent}
        />
      </div>
      {hasChooser && <Select value={{ label: getFrameDisplayName(frame), value: 0 }} />}
    </>
  );
}
