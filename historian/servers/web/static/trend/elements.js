// Makes elements. A child that is a string always stays text.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().filter(Boolean));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replace the children that differ. The keyboard focus moves to the successor with the same id. */
export function renew(parent, children) {
  const focused = parent.contains(document.activeElement) && document.activeElement.id;
  const wanted = children.filter(Boolean);
  wanted.forEach((child, at) => {
    const old = parent.children[at];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (parent.children.length > wanted.length) parent.lastChild.remove();
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

/** A short piece of a point's line, which stands before its name. */
export const swatch = (series) =>
  svg("svg", { class: `swatch ${series.pen}`, "aria-hidden": true }, svg("path", { d: "M0,5H18" }));
