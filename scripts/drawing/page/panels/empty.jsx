// Checks whether frames have any value, and gives the text of a panel that has none.

/** Whether a field that is `wanted` has a value. */
export function hasValues(frames, wanted) {
  const isFilled = (field) => wanted(field) && field.values.some((value) => value != null);
  return frames.some(({ fields }) => fields.some(isFilled));
}

export function NoData({ fieldConfig }) {
  return <div className="no-data quiet">{fieldConfig.defaults.noValue ?? "No data"}</div>;
}
