// A dashboard's variables as objects of @grafana/scenes, which finds their options and values.
import { ConstantVariable, CustomVariable, QueryVariable, TextBoxVariable } from "@grafana/scenes";

/** `chosen` replaces the saved value. `findOptions` runs the query of a query variable. */
export function createVariable(model, chosen, findOptions) {
  const { type, name, label, hide, query, regex, sort, staticOptions, staticOptionsOrder } = model;
  const { value = "", text = "" } =
    chosen === undefined ? (model.current ?? {}) : { value: chosen, text: chosen };
  const common = { name, label, hide, value };
  const menu = {
    ...common,
    text,
    query,
    isMulti: model.multi,
    includeAll: model.includeAll,
    defaultToAll: model.includeAll,
    allValue: model.allValue,
  };
  switch (type) {
    case "query": {
      // Scenes takes an object that has a `query` for the data source itself.
      const datasource = { query: true, metricFindQuery: findOptions };
      const listing = { datasource, regex, sort, staticOptions, staticOptionsOrder };
      return new QueryVariable({ ...menu, ...listing });
    }
    case "custom":
      return new CustomVariable(menu);
    case "datasource":
      return new CustomVariable({ ...menu, query: `${text} : ${value}` });
    case "constant":
      return new ConstantVariable({ ...common, value: query, hide: 2 });
    case "textbox":
      return new TextBoxVariable({ ...common, value: value || query });
    default:
      throw new Error(`The variable ${name} has the type ${type}, which is not covered`);
  }
}
