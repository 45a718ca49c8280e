// Finding subscribers.

/** @import { Page, Subscriber } from "./types.d.ts" */
import { get, mayWrite, path } from "./api.js";
import { badge, button, code, h, heading, input, refill, report, table } from "./dom.js";
import { addSubscriber } from "./subscriber-form.js";

const PAGE = 50;

/** @param {Subscriber} subscriber */
export function defaultIdentity({ public_identities }) {
  return public_identities.find((identity) => !identity.barred) ?? public_identities[0];
}

/** @param {Subscriber} subscriber */
export function statusBadge({ status }) {
  return status === undefined ? badge("active", "good") : badge(status, status === "stock" ? "wait" : "bad");
}

/** @param {Subscriber} subscriber */
function row(subscriber) {
  const identity = defaultIdentity(subscriber);
  return [
    [
      h("a", { href: path`#/subscribers/${subscriber.id}` }, subscriber.id),
      identity.display_name && h("div", { class: "muted" }, identity.display_name),
    ],
    statusBadge(subscriber),
    code(identity.uri),
    subscriber.msisdns.join(", ") || "–",
    subscriber.private_identities.flatMap((identity) => identity.imsi ?? []).join(", ") || "–",
    h("a", { href: path`#/profiles/${identity.service_profile}` }, identity.service_profile),
  ];
}

/** @param {string} query */
function advice(query) {
  if (query === "") return ["There are no subscribers yet. Add one, or ", h("a", { href: "#/import" }, "import a file"), " of SIMs."];
  return [
    "No subscriber has a name that starts like this. ",
    h("a", { href: path`#/traces/${query}` }, "See its trace"),
    ", if a phone is using it.",
  ];
}

/** @param {AbortSignal} signal @param {string} initial */
export async function subscribersPage(signal, initial) {
  const results = h("section", { class: "card", "aria-label": "Results" });
  const search = input("search", initial, {
    type: "search",
    "aria-label": "Search",
    placeholder: "Search by id, number, IMSI or identity",
  });
  /** @param {Subscriber[]} earlier */
  const load = async (earlier, after = "") => {
    const query = search.value.trim();
    /** @type {Page<Subscriber>} */
    const { items, next } = await get(path`subscribers?limit=${PAGE}&search=${query}` + (after && path`&after=${after}`));
    if (signal.aborted || query !== search.value.trim()) return;
    history.replaceState(null, "", query === "" ? "#/subscribers" : path`#/subscribers?${query}`);
    const all = [...earlier, ...items];
    refill(
      results,
      table(["Subscriber", "Status", "Identity", "Number", "IMSI", "Profile"], all.map(row), ...advice(query)),
      next !== null &&
        h(
          "div",
          { class: "actions" },
          button("Show more", () => load(all, next)),
        ),
      query !== "" && items.length === PAGE && h("p", { class: "muted" }, "More may match. Type more of the name."),
    );
  };
  let timer = 0;
  search.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(() => load([]).catch(report), 120);
  });
  await load([]);
  return [heading("Subscribers", null, mayWrite() && button("Add subscriber", addSubscriber, "primary")), search, results];
}
