// The parts that pages are made of. Text only ever becomes a text node, and never markup.

import { Problem } from "./api.js";

/** @typedef {Node | string | number | null | undefined | false} Child */
/** @typedef {Record<string, string | boolean | undefined | ((event: Event) => unknown)>} Attributes */

/** @template {keyof HTMLElementTagNameMap} K @param {K} tag @param {Attributes} attributes @param {(Child | Child[])[]} children */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  fill(element, ...children);
  return element;
}

/** @param {Element} element @param {(Child | Child[])[]} children */
export function fill(element, ...children) {
  const present = children.flat().filter((child) => child !== null && child !== undefined && child !== false);
  element.replaceChildren(...present.map((child) => (child instanceof Node ? child : String(child))));
}

/** Gives the focus back to the control in the same place. @param {HTMLElement} element @param {(Child | Child[])[]} children */
export function refill(element, ...children) {
  const controls = () => [...element.querySelectorAll("a, button")];
  const index = document.activeElement === null ? -1 : controls().indexOf(document.activeElement);
  fill(element, ...children);
  const control = controls()[index];
  if (control instanceof HTMLElement) control.focus({ preventScroll: true });
}

/** `test` says whether leaving the page would lose what was typed. @type {{ test: () => boolean }} */
export const unsaved = { test: () => false };

/** Redraws only when the data differ, so that focus and selection last.
 * @template T @param {HTMLElement} element @param {T} data @param {(data: T) => Child | Child[]} draw */
export function update(element, data, draw) {
  const text = JSON.stringify(data);
  if (drawn.get(element) !== text) refill(element, draw(data));
  drawn.set(element, text);
}

/** @type {WeakMap<HTMLElement, string>} */
const drawn = new WeakMap();

/** Runs a step now, and then again and again until the page is left.
 * @param {AbortSignal} signal @param {number} pause @param {() => Promise<void>} step */
export async function poll(signal, pause, step) {
  await step();
  const again = async () => {
    if (signal.aborted) return;
    if (!document.hidden) await step().catch(report);
    setTimeout(again, pause);
  };
  setTimeout(again, pause);
}

export const notice = h("div", { class: "notice", role: "status" });
let noticeTimer = 0;

/** @param {string} text */
export function say(text, isBad = false) {
  fill(notice, h("p", { class: isBad ? "bad" : "" }, text));
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => fill(notice), 5000);
}

/** @param {unknown} error */
export function messageOf(error) {
  if (error instanceof Problem && error.status === 412) return "Someone else has changed it meanwhile. Reload the page to see how.";
  return error instanceof Error ? error.message : String(error);
}

/** @param {unknown} error */
export function report(error) {
  say(messageOf(error), true);
}

/** @param {string} label @param {() => unknown} action */
export function button(label, action, kind = "") {
  return h("button", { type: "button", class: kind, onclick: () => Promise.resolve().then(action).catch(report) }, label);
}

/** @param {string} name */
export function words(name) {
  return name.replaceAll("_", " ");
}

/** @param {string} text @param {"good" | "bad" | "wait" | ""} tone */
export function badge(text, tone = "") {
  return h("span", { class: `badge ${tone}` }, words(text));
}

/** @param {Child} text */
export function code(text) {
  return h("code", {}, text);
}

/** With the date, unless it is today. @param {string | null} at */
export function time(at, exact = false) {
  if (at === null) return "never";
  const date = new Date(at);
  const clock = date.toLocaleTimeString([], {
    hourCycle: "h23",
    hour: "2-digit",
    minute: "2-digit",
    second: "2-digit",
    fractionalSecondDigits: exact ? 3 : undefined,
  });
  const isToday = exact || date.toDateString() === new Date().toDateString();
  return h("time", { datetime: at, title: at }, isToday ? clock : `${date.toLocaleDateString()} ${clock}`);
}

/** @param {string} title @param {Child} subtitle @param {Child[]} actions */
export function heading(title, subtitle, ...actions) {
  document.title = `${title} · Regent`;
  return h(
    "div",
    { class: "heading" },
    h("div", {}, h("h1", { tabindex: "-1" }, title), h("p", { class: "muted" }, subtitle)),
    h("div", { class: "actions" }, actions),
  );
}

/** @param {string} title @param {(Child | Child[])[]} content */
export function card(title, ...content) {
  return h("section", { class: "card", "aria-label": title }, h("h2", {}, title), ...content);
}

/** @param {(Child | Child[])[]} advice */
export function empty(...advice) {
  return h("p", { class: "empty" }, ...advice);
}

/** On a narrow screen each row becomes a block, whose cells carry their headings.
 * @param {string[]} headings @param {(Child | Child[])[][]} rows @param {Child[]} advice what to do while there are no rows */
export function table(headings, rows, ...advice) {
  if (rows.length === 0) return empty(advice);
  const body = rows.map((row) =>
    h(
      "tr",
      {},
      row.map((cell, index) => h("td", { "data-label": headings[index] }, h("div", {}, cell))),
    ),
  );
  return h(
    "table",
    {},
    h(
      "thead",
      {},
      h(
        "tr",
        {},
        headings.map((text) => h("th", { scope: "col" }, text)),
      ),
    ),
    h("tbody", {}, body),
  );
}

/** @param {string} label @param {HTMLElement} control */
export function field(label, control, hint = "") {
  return h("div", { class: "field" }, h("label", {}, h("span", {}, label), control), hint !== "" && h("small", {}, hint));
}

export const SECRET = { type: "password", autocomplete: "new-password" };

/** @param {string} name @param {string | undefined} value @param {Attributes} attributes */
export function input(name, value = "", attributes = {}) {
  return h("input", { name, value, autocomplete: "off", spellcheck: "false", ...attributes });
}

/** @param {string} name @param {string[]} options @param {string} [chosen] @param {(option: string) => string} label */
export function select(name, options, chosen, label = (option) => option) {
  return h(
    "select",
    { name },
    options.map((value) => h("option", { value, selected: value === chosen }, label(value))),
  );
}

/** @param {string} label @param {string} name */
export function checkbox(label, name, checked = false) {
  return h("label", { class: "check" }, h("input", { type: "checkbox", name, checked }), label);
}

/** A refusal is shown at the control that has the name of its field, or else at the end.
 * @param {(value: (name: string) => string, event: SubmitEvent) => Promise<unknown>} submit @param {(Child | Child[])[]} content */
export function form(submit, ...content) {
  const element = h("form", {}, ...content);
  const problem = h("p", { class: "problem", role: "alert" });
  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (element.ariaBusy === "true") return;
    problem.remove();
    element.querySelector("[aria-invalid]")?.removeAttribute("aria-invalid");
    const data = new FormData(element);
    element.ariaBusy = "true";
    try {
      await submit((name) => String(data.get(name) ?? ""), event);
    } catch (error) {
      const name = error instanceof Problem ? error.field : "";
      const control = element.elements.namedItem(name) ?? element.elements.namedItem(name.replace(/\[\d+\]$/, ""));
      problem.textContent = messageOf(error).replace(control === null ? "" : `${name}: `, "");
      if (control instanceof HTMLElement) {
        control.ariaInvalid = "true";
        control.closest(".field")?.append(problem);
        control.focus();
      } else element.append(problem);
    }
    element.ariaBusy = "false";
  });
  return element;
}

/** @param {string} title @param {(Child | Child[])[]} content */
export function dialog(title, ...content) {
  const element = h("dialog", { "aria-label": title });
  element.addEventListener("close", () => element.remove());
  fill(
    element,
    h(
      "header",
      {},
      h("h2", {}, title),
      button("Close", () => element.close(), "quiet"),
    ),
    ...content,
  );
  document.body.append(element);
  element.showModal();
  element.querySelector("input")?.focus();
  return element;
}

/** @param {string} label */
export function submit(label, kind = "primary") {
  return h("div", { class: "actions" }, h("button", { class: kind }, label));
}

/** Asks before something that cannot be undone.
 * @param {string} title @param {Child[]} explanation @param {(value: (name: string) => string) => Promise<unknown>} action */
export function confirm(title, explanation, action) {
  const window = dialog(
    title,
    form((value) => action(value).then(() => window.close()), explanation, submit(title, "danger")),
  );
}

/** Goes to a page, or draws the present one again. @param {string} hash */
export function go(hash) {
  if (location.hash === hash) dispatchEvent(new Event("hashchange"));
  else location.hash = hash;
}
