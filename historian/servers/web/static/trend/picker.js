// Finds points by the words that are typed, and adds or removes the chosen one.
// The collector does the search, so the size of the plant does not matter to the browser.

import { html } from "./elements.js";
import { getJson } from "./load.js";
import { change, currentView, query } from "./view.js";

const TYPING_MS = 120;

export function startPicker(root) {
  const input = root.querySelector("input");
  const list = root.querySelector("[role=listbox]");
  const note = root.querySelector("[role=status]");
  const most = Number(root.dataset.most);
  let found = [];
  let active = 0;
  let timer;
  let searching = null;

  function open(isOpen) {
    list.parentElement.hidden = !isOpen;
    input.setAttribute("aria-expanded", isOpen);
  }

  function mark() {
    const { points } = currentView();
    [...list.children].forEach((option, at) => {
      option.setAttribute("aria-selected", points.includes(found[at].name));
      option.classList.toggle("active", at === active);
    });
    input.setAttribute("aria-activedescendant", list.children[active]?.id ?? "");
  }

  function toggle(at) {
    const { points } = currentView();
    const { name } = found[at];
    active = at;
    if (points.includes(name)) change({ point: points.filter((each) => each !== name) });
    else if (points.length < most) change({ point: [...points, name] });
    else note.textContent = `A trend shows at most ${most} points. Remove one first.`;
    mark();
  }

  const option = ({ name, device, point, unit }, at) =>
    html(
      "li",
      { id: `found-${at}`, role: "option", title: name, onclick: () => toggle(at) },
      html("span", {}, point, " ", html("small", {}, unit)),
      html("small", {}, device),
    );

  async function search() {
    clearTimeout(timer);
    timer = null;
    const words = input.value;
    const answer = await getJson(root.dataset.search + query({ q: words })).catch((error) => ({
      points: [],
      note: error.message,
    }));
    if (words !== input.value) return;
    [found, active, note.textContent] = [answer.points, 0, answer.note];
    list.replaceChildren(...found.map(option));
    list.scrollTop = 0;
    mark();
    open(document.activeElement === input);
  }

  const searchNow = () => (searching = search());
  input.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(searchNow, TYPING_MS);
  });
  input.addEventListener("focus", searchNow);
  input.addEventListener("click", () => found.length && open(true));
  input.addEventListener("blur", () => open(false));
  list.parentElement.addEventListener("mousedown", (event) => event.preventDefault()); // Keeps the focus.
  input.addEventListener("keydown", async (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") {
      // The browser would empty the field, and that would open the list again.
      event.preventDefault();
      open(false);
    }
    if (step && found.length) {
      event.preventDefault();
      active = (active + step + found.length) % found.length;
      open(true);
      mark();
      list.children[active].scrollIntoView({ block: "nearest" });
    }
    if (event.key === "Enter") {
      await (timer ? searchNow() : searching); // Enter means the match of all that was typed.
      if (found.length) toggle(active);
      input.select();
    }
  });
}
