// A dashboard's variables as objects of @grafana/scenes, which finds their options and values.
import { ConstantVariable, CustomVariable, QueryVariable, TextBoxVariable } from "@grafana/scenes";

/** `chosen` is a value in the page's address. `findOptions` runs the query of a query variable. */
export function createVariable(model, chosen, findOptions) {
  const variable = fromModel(model, findOptions);
  if (chosen !== undefined) variable.urlSync.updateFromUrl({ [`var-${model.name}`]: chosen });
  return variable;
}

function fromModel(model, findOptions) {
  const { type, name, label, hide, query, regex, sort, staticOptions, staticOptionsOrder } = model;
  const { value = "", text = "" } = model.current ?? {};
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
