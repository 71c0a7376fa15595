// The page around the panels: the bars at the top, the rows, and each panel's frame.
import { rangeUtil } from "@grafana/data";
import { sceneGraph } from "@grafana/scenes";
import { Button, ErrorBoundary, Icon, InlineSwitch, PanelChrome } from "@grafana/ui";

import "./dashboard.css";
import { PAGE_MARGIN, layOut } from "./grid.js";
import { KINDS } from "./panels/index.js";

const HIDE_LABEL = 1;
const inTheBar = ({ hide, placement }) => (!hide || hide === HIDE_LABEL) && !placement;

export function Dashboard({ view, loaded, annotations, unfold }) {
  const places = layOut(view.board.panels, view.width, unfold);
  const height = Math.max(0, ...places.map(({ box }) => box.top + box.height));
  const dataOf = new Map(loaded.map((each) => [each.panel, each]));
  return (
    <div className="dashboard">
      <header>
        <span className="quiet">Dashboards</span>
        <Icon name="angle-right" className="quiet" />
        {view.board.title}
      </header>
      <Controls view={view} annotations={annotations} />
      <main style={{ height, marginInline: PAGE_MARGIN }}>
        {places.map(({ panel, box }, at) => (
          <div key={at} style={box}>
            {panel.type === "row" ? (
              <Row row={panel} view={view} folded={panel.collapsed && !unfold} />
            ) : (
              <Panel loaded={dataOf.get(panel)} box={box} annotations={annotations} />
            )}
          </div>
        ))}
      </main>
    </div>
  );
}

function Controls({ view, annotations }) {
  const { links = [], refresh, timepicker } = view.board;
  return (
    <nav>
      {view.variables
        .filter(({ state }) => inTheBar(state))
        .map((variable) => (
          <Variable key={variable.state.name} variable={variable} />
        ))}
      {annotations.filter(inTheBar).map(({ name, enable }) => (
        <InlineSwitch key={name} label={name} showLabel value={enable} readOnly />
      ))}
      <span className="space" />
      {links.filter(inTheBar).map(({ title, type, asDropdown, tags }, at) => (
        <Button key={at} variant="secondary" fill="outline" icon={asDropdown ? "bars" : undefined}>
          {type === "dashboards" && !asDropdown ? `Dashboards tagged ${tags.join(", ")}` : title}
        </Button>
      ))}
      {!timepicker?.hidden && (
        <>
          <Button variant="secondary" icon="clock-nine">
            {rangeUtil.describeTimeRange(view.range.raw, view.timeZone)}
          </Button>
          <Button variant="secondary" icon="sync">
            Refresh {refresh}
          </Button>
        </>
      )}
    </nav>
  );
}

function Variable({ variable }) {
  const { name, label, hide, value } = variable.state;
  return (
    <span className="variable">
      {hide !== HIDE_LABEL && <label>{label || name}</label>}
      <span>
        {variable.getValueText?.() ?? value}
        <Icon name="angle-down" className="quiet" />
      </span>
    </span>
  );
}

function Row({ row, view, folded }) {
  const count = row.panels?.length;
  return (
    <div className={folded ? "heading folded" : "heading"}>
      <Icon name={folded ? "angle-right" : "angle-down"} />
      {sceneGraph.interpolate(view.scene, row.title, undefined, "text")}
      {folded && <i className="quiet">({count === 1 ? "1 panel" : `${count} panels`})</i>}
    </div>
  );
}

function Panel({ loaded, box, annotations }) {
  const { panel, title, errors } = loaded;
  const kind = KINDS[panel.type];
  const marks = annotations.filter(
    ({ enable, filter }) =>
      enable && (!filter || filter.ids.includes(panel.id) !== !!filter.exclude),
  );
  const ownRange = panel.timeFrom && !panel.hideTimeOverride && (
    <PanelChrome.TitleItem className="own-range">
      <Icon name="clock-nine" size="sm" /> {rangeUtil.describeTextRange(panel.timeFrom).display}
    </PanelChrome.TitleItem>
  );
  const content = (width, height) => (
    <ErrorBoundary onError={({ message }) => errors.push(`drawing error: ${message}`)}>
      {({ error }) =>
        error || !loaded.options ? null : <kind.Panel {...loaded} {...{ width, height, marks }} />
      }
    </ErrorBoundary>
  );
  return (
    <div ref={(element) => (loaded.element = element)}>
      <PanelChrome
        width={box.width}
        height={box.height}
        title={title}
        description={panel.description}
        titleItems={ownRange}
        hoverHeader={!title && !ownRange}
        displayMode={panel.transparent ? "transparent" : "default"}
        padding={kind?.padding}
        statusMessage={errors[0]}
      >
        {content}
      </PanelChrome>
    </div>
  );
}
