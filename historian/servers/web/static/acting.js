// Acts through the API. A button with `data-act` opens one form, which names what the action is
// about. That is fixed when the form opens, whatever the refresh does to the page behind it.

import { refresh } from "./page.js";

const ANSWER_MS = 30000;
const NOTICE_MS = 8000;
const DOUBLE_CLICK_MS = 1000;
const NO_ANSWER = "The collector did not answer. Look at the events to see whether it has acted.";
const FIELD_NAMES = { at: "“Time”", for: "“Duration”", correct: "“Correct”", valid: "the configuration" };

const dialog = document.getElementById("acting");
const form = dialog.querySelector("form");
const fields = form.elements;
const [submit, cancel] = form.querySelectorAll("button");
const error = form.querySelector("[role=alert]");
const notice = document.querySelector("#done p");

let task; // The opener's id and data, and the `targets` that are not done yet.
let isSending = false;
let changedAt = -Infinity; // When the form last opened or was sent.
let noticeTimer;

const withoutBackticks = (text) => text.replace(/`([^`]*)`/g, (_, name) => FIELD_NAMES[name] ?? name);
const withPlainTimes = (text) => text.replace(/(\d{4}-\d\d-\d\d)T([\d:]{8})\.\d{3}[+-]\d\d:\d\d/g, "$1 $2");

function showTargets() {
  const item = ({ about }) => Object.assign(document.createElement("li"), { textContent: withoutBackticks(about) });
  document.getElementById("acting-about").replaceChildren(...task.targets.map(item));
}

function open(button) {
  const buttons = "all" in button.dataset ? document.querySelectorAll(".alarms .active [data-act=ack]") : [button];
  const targets = [...buttons].map(({ dataset }) => ({ about: dataset.about, body: JSON.parse(dataset.body) }));
  task = { ...button.dataset, id: button.id, targets };
  fields.at.type = "datetime-local";
  fields.at.defaultValue = task.localTime ?? "";
  form.reset();
  for (const label of form.querySelectorAll("[data-for]")) {
    label.hidden = label.control.disabled = label.dataset.for !== task.act;
  }
  fields.at.required = document.getElementById("acting-now").hidden = "localTime" in task;
  fields.note.required = task.act === "shelve" || "needsNote" in task;
  fields.note.placeholder = fields.note.required ? "The reason" : "Optional";
  fields.value.inputMode = task.keyboard ?? "text";
  fields.value.list.replaceChildren(...JSON.parse(task.states ?? "[]").map((name) => new Option(name, name)));
  document.getElementById("acting-title").textContent = task.title;
  submit.textContent = "all" in task ? "Acknowledge" : button.textContent;
  error.textContent = notice.textContent = "";
  showTargets();
  changedAt = performance.now();
  dialog.showModal();
  form.querySelector(":is(input, select):enabled").focus();
}

// Returns the message of the answer, or throws an Error that says why the action was not taken.
async function post(action, body) {
  const response = await fetch(new URL(`/api/v1/${action}`, location.origin), {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(ANSWER_MS),
  }).catch(() => null);
  const answer = await response?.json().catch(() => null);
  if (!response?.ok || !answer) throw new Error(answer?.error ?? NO_ANSWER);
  return answer.message;
}

// One alarm that has been cleared in the meantime does not stop the others from being acknowledged.
async function send() {
  const typed = Object.fromEntries([...new FormData(form)].filter(([, text]) => text));
  // The field has no milliseconds and no offset, so an unchanged time is taken from the button.
  if (fields.at.valueAsNumber === Date.parse(`${task.localTime}Z`)) delete typed.at;
  const [messages, errors, failed] = [[], new Set(), []];
  const label = submit.textContent;
  for (const [index, target] of task.targets.entries()) {
    if (index) submit.textContent = `${index} of ${task.targets.length}`;
    try {
      if (errors.has(NO_ANSWER)) throw new Error(NO_ANSWER);
      messages.push(await post(task.act, { ...target.body, ...typed }));
    } catch ({ message }) {
      errors.add(message);
      failed.push(target);
    }
  }
  submit.textContent = label;
  task.targets = failed;
  const done = messages.length > 1 ? `${messages.length} alarms are acknowledged.` : messages[0];
  return { done, problem: [...errors].join("\n") };
}

function showNotice(text) {
  clearTimeout(noticeTimer);
  notice.textContent = withPlainTimes(withoutBackticks(text));
  // More than one line may hold a warning, such as a doubtful step, so it stays until it is closed.
  if (!text.includes("\n")) noticeTimer = setTimeout(() => (notice.textContent = ""), NOTICE_MS);
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (isSending || !task.targets.length) return;
  changedAt = performance.now();
  error.textContent = "";
  form.ariaBusy = cancel.disabled = isSending = true;
  const { done, problem } = await send();
  form.ariaBusy = cancel.disabled = isSending = false;
  if (problem) {
    showTargets();
    const text = withoutBackticks([done, problem].filter(Boolean).join("\n"));
    // These errors offer times with an offset, which only a text field takes.
    if (/one of these times|happens twice/.test(problem)) fields.at.type = "text";
    error.textContent = fields.at.type === "text" ? text : withPlainTimes(text);
    if (!dialog.open) dialog.showModal();
    return;
  }
  dialog.close();
  showNotice(done);
  const { id } = task;
  await refresh();
  // An alarm that has moved in the list has a new button.
  if (document.activeElement === document.body) document.getElementById(id)?.focus({ preventScroll: true });
});

// The second click of a double click must not reach what the first one has put under the pointer.
for (const type of ["mousedown", "click"]) {
  const ignoreSecond = (event) => {
    if (event.detail < 2 || performance.now() - changedAt > DOUBLE_CLICK_MS) return;
    event.preventDefault();
    event.stopPropagation();
  };
  document.addEventListener(type, ignoreSecond, { capture: true });
}
document.addEventListener("keydown", (event) => event.repeat && event.key === "Enter" && event.preventDefault());
document.addEventListener("click", (event) => {
  const button = event.target.closest("[data-act]");
  if (button && !isSending) open(button);
});
dialog.addEventListener("cancel", (event) => isSending && event.preventDefault());
cancel.addEventListener("click", () => dialog.close());
document.querySelector("#done button").addEventListener("click", () => (notice.textContent = ""));
