// One service profile: its chain of servers, its editor, and the XML that peers get.

/** @import { Criterion, Preview, Profile } from "./types.d.ts" */
import { getTagged, mayWrite, Problem, path, post, send } from "./api.js";
import { badge, button, card, code, confirm, empty, fill, go, h, heading, messageOf, say, unsaved, words } from "./dom.js";
import { explainCard } from "./explain.js";
import { locate } from "./locate.js";

const EXAMPLE = {
  id: "new-profile",
  filter_criteria: [
    { priority: 10, server: "sip:as.example.org", trigger: { all: [{ method: "INVITE" }, { session_case: "originating" }] } },
  ],
};

/** @param {Criterion} criterion */
function link(criterion) {
  const servers = criterion.servers.map((server) => h("div", {}, server.peer && h("strong", {}, server.peer, " "), code(server.uri)));
  const isVital = criterion.default_handling === "session_terminated";
  return h(
    "li",
    {},
    h("span", { class: "priority", title: "Priority" }, criterion.priority),
    h(
      "div",
      { class: "server" },
      servers,
      h("p", {}, criterion.trigger === null ? "always" : `when ${criterion.trigger}`),
      h(
        "div",
        { class: "actions" },
        badge(isVital ? "its failure ends the session" : "passed over if it fails", isVital ? "wait" : ""),
        criterion.profile_part && badge(`only ${words(criterion.profile_part)}`),
        criterion.filter_set && badge(`set ${criterion.filter_set}`),
      ),
    ),
  );
}

/** @param {string} start @param {Criterion[]} criteria */
function chain(start, criteria) {
  return h(
    "ol",
    { class: "chain" },
    h("li", { class: "end" }, start),
    criteria.map(link),
    h("li", { class: "end" }, "on to its destination"),
  );
}

/** @param {Preview} preview */
function chains({ criteria, scim_criteria }) {
  if (criteria.length + scim_criteria.length === 0) return empty("It sends requests to no server. Add filter_criteria in the editor.");
  return h(
    "div",
    { class: "columns" },
    criteria.length > 0 && chain("A request at the S-CSCF or registrar", criteria),
    scim_criteria.length > 0 && chain("A request at the broker", scim_criteria),
  );
}

class Editor {
  text = h("textarea", { "aria-label": "Profile as YAML", spellcheck: "false", wrap: "off", readonly: !mayWrite() });
  marks = h("div", { class: "marks", "aria-hidden": "true" });
  messages = h("div", { role: "alert", class: "messages" });
  element = h("div", {}, h("div", { class: "editor" }, this.marks, this.text), this.messages);

  /** @param {{ field: string, detail: string }[]} all @param {"problem" | "warning"} kind */
  mark(all, kind) {
    const placed = all.map((remark) => ({ ...remark, line: locate(this.text.value, remark.field, remark.detail) }));
    const lines = this.text.value.split("\n");
    this.text.rows = Math.max(12, lines.length + 1);
    this.text.ariaInvalid = String(kind === "problem");
    fill(
      this.marks,
      lines.map((_, index) => h("div", { class: placed.some((remark) => remark.line === index) ? kind : "" }, index + 1)),
    );
    fill(
      this.messages,
      placed.map(({ line, detail }) => h("p", { class: kind }, line === null ? "" : `Line ${line + 1}: `, detail)),
    );
  }

  /** @param {unknown} error */
  refuse(error) {
    this.mark([{ field: error instanceof Problem ? error.field : "", detail: messageOf(error) }], "problem");
  }
}

/** @param {string} id */
function remove(id) {
  confirm("Delete", [h("p", {}, `Profile ${id} is deleted, unless a subscriber uses it.`)], async () => {
    await send("DELETE", path`service-profiles/${id}`);
    say(`Profile ${id} is deleted.`);
    go("#/profiles");
  });
}

/** An empty id is a new profile. @param {AbortSignal} signal @param {string} id */
export async function profilePage(signal, id) {
  /** @type {[Profile | typeof EXAMPLE, Record<string, string>]} */
  const [stored, unchanged] = id === "" ? [EXAMPLE, {}] : await getTagged(path`service-profiles/${id}`);
  const [editor, picture] = [new Editor(), h("div")];
  const [cx, sh, scim] = [0, 1, 2].map(() => h("pre", { tabindex: "0" }));
  /** @param {Preview} preview */
  const draw = (preview) => {
    fill(picture, chains(preview));
    [cx.textContent, sh.textContent, scim.textContent] = [preview.cx_xml, preview.sh_xml, preview.scim_xml ?? "It has no scim section."];
    editor.mark(preview.warnings, "warning");
    return preview;
  };
  const check = async () => {
    const text = editor.text.value;
    const isCurrent = () => !signal.aborted && text === editor.text.value;
    try {
      /** @type {Preview} */
      const preview = await post("preview", text);
      return isCurrent() ? draw(preview) : null;
    } catch (error) {
      if (isCurrent()) editor.refuse(error);
      return null;
    }
  };
  const save = async () => {
    const target = (await check())?.id;
    if (target === undefined) return editor.text.focus();
    try {
      // Under another id it is a copy, which must not replace a profile that exists.
      await send("PUT", path`service-profiles/${target}`, editor.text.value, target === id ? unchanged : { "if-none-match": "*" });
    } catch (error) {
      const isTaken = target !== id && error instanceof Problem && error.status === 412;
      return editor.refuse(isTaken ? new Problem(409, { field: "id", detail: `There is a profile ${target} already.` }) : error);
    }
    unsaved.test = () => false;
    say(`Profile ${target} is saved.`);
    go(path`#/profiles/${target}`);
  };
  let timer = 0;
  editor.text.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(check, 250);
  });
  /** @type {Preview} */
  const first = await post("preview", stored);
  editor.text.value = first.yaml;
  draw(first);
  unsaved.test = () => editor.text.value !== first.yaml;
  /** @param {string} title @param {HTMLElement} text */
  const folded = (title, text) => h("details", {}, h("summary", {}, title), text);
  return [
    heading(id || "New profile", "Service profile", mayWrite() && id !== "" && button("Delete", () => remove(id), "danger")),
    card("Chain of servers", picture),
    h(
      "div",
      { class: "columns" },
      card("Editor", editor.element, mayWrite() && h("div", { class: "actions" }, button("Save", save, "primary"))),
      h(
        "div",
        { class: "stack" },
        id !== "" && explainCard(id),
        card(
          "What peers get",
          folded("Cx: IMSSubscription", cx),
          folded("Sh: initial filter criteria", sh),
          folded("Sh: SCIM profile", scim),
        ),
      ),
    ),
  ];
}
