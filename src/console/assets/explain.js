// Which criteria a request matches, and why.

/** @import { Explanation, Finding, Step } from "./types.d.ts" */
import { post, session } from "./api.js";
import { badge, card, code, empty, field, fill, form, h, input, select, submit, words } from "./dom.js";

const CASES = ["originating", "terminating", "terminating_unregistered", "originating_unregistered", "originating_diverted"];
const CALL_STATES = ["", "attempt", "busy", "no_answer", "hang_up"];

/** @param {Step} point @returns {HTMLElement} */
function step(point) {
  const lack = point.test.startsWith("context ") ? "it is not set" : "the request has none";
  const seen = point.values.length > 0 ? point.values.map(code) : lack;
  return h(
    "li",
    {},
    badge(point.matched ? "yes" : "no", point.matched ? "good" : ""),
    ` ${point.test} `,
    point.members.length > 0 ? h("ul", {}, point.members.map(step)) : h("span", { class: "seen" }, seen),
  );
}

/** @param {string} kind @param {Finding} criterion */
function finding(kind, criterion) {
  return h(
    "details",
    { class: "finding", open: true },
    h(
      "summary",
      {},
      `${kind} ${criterion.priority} `,
      badge(criterion.matched ? "matches" : "does not match", criterion.matched ? "good" : "bad"),
      " ",
      code(criterion.servers.join(", ")),
    ),
    criterion.trigger?.matched !== criterion.matched && h("p", { class: "muted" }, criterion.reasons.join("; ")),
    criterion.trigger && h("ul", {}, step(criterion.trigger)),
  );
}

/** @param {string} profile */
export function explainCard(profile) {
  const result = h("div", { "aria-live": "polite" });
  /** @param {(name: string) => string} value */
  const explain = async (value) => {
    fill(result);
    const about = value("identity") === "" ? { service_profile: profile } : { identity: value("identity") };
    /** @type {Explanation} */
    const answer = await post("explain", {
      ...about,
      request: value("request"),
      session_case: value("session_case"),
      call_state: value("call_state") || null,
    });
    const findings = [
      ...answer.criteria.map((criterion) => finding("iFC", criterion)),
      ...answer.scim_criteria.map((criterion) => finding("SCIM criterion", criterion)),
    ];
    fill(
      result,
      h("p", { class: "muted" }, `Headers read: ${answer.headers.join(", ") || "none"}`),
      answer.barred &&
        h("p", { class: "warning" }, "The identity is barred, so its requests are refused before any criterion is looked at."),
      findings.length > 0 ? findings : empty("The profile has no criteria."),
    );
  };
  const request = h(
    "textarea",
    { name: "request", rows: "4", required: true, spellcheck: "false" },
    `INVITE sip:bob@${session.node?.domain} SIP/2.0`,
  );
  return card(
    "Explain",
    form(
      explain,
      field("SIP request", request, "Paste it from a log. It is tested against the saved profile, and nothing is sent."),
      h(
        "div",
        { class: "fields" },
        field("Session case", select("session_case", CASES, undefined, words)),
        field(
          "Call state",
          select("call_state", CALL_STATES, undefined, (name) => words(name) || "none"),
        ),
        field("Identity", input("identity", "", { placeholder: "any user" })),
      ),
      submit("Explain"),
    ),
    result,
  );
}
