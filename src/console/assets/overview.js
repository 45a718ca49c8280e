// The node at a glance.

/** @import { Overview, Peer } from "./types.d.ts" */
import { get, path, session } from "./api.js";
import { badge, card, code, h, heading, poll, table, time, update, words } from "./dom.js";

/** @type {Record<string, string>} */
const PROTOCOLS = { sip: "SIP", diameter: "Diameter", rest: "REST" };
/** Rates are taken over this many polls. */
const WINDOW = 10;

/** @param {string} label @param {number | string} value @param {string} detail */
function tile(label, value, detail) {
  return h("div", { class: "tile" }, h("span", {}, label), h("strong", {}, value.toLocaleString()), h("small", {}, detail));
}

/** @param {Peer} peer */
function peerRow(peer) {
  const connected = peer.usable_connections > 0 ? badge("connected", "good") : badge("not answering", "bad");
  const diameter = peer.connections > 0 ? connected : badge("not connected");
  const sip = badge(peer.last_register ?? "none sent", peer.last_register === "accepted" ? "good" : peer.last_register ? "bad" : "");
  return [
    h("strong", {}, peer.id),
    words(peer.role),
    peer.diameter_host ? [diameter, " ", code(peer.diameter_host)] : "–",
    peer.uri ? [sip, " ", code(peer.uri)] : "–",
  ];
}

/** @param {Overview["failures"][number]} failure */
function failureRow({ user, entry }) {
  return [
    time(entry.at),
    user ? h("a", { href: path`#/traces/${user}` }, user) : "–",
    entry.protocol
      ? [badge(entry.summary, "bad"), h("div", { class: "muted" }, `${PROTOCOLS[entry.protocol]}, to ${entry.to}`)]
      : badge("delivery failed", "bad"),
    entry.protocol ? entry.reason : [entry.summary, entry.reason && `; ${entry.reason}`],
  ];
}

/** @param {Overview["damaged"]} all */
function damageCard(all) {
  const rows = all.slice(0, 20).map(({ kind, id, reason }) => [badge(words(kind), "bad"), code(id), reason]);
  const advice = h("p", {}, "The node cannot read these, and skips them. ", code("regent check"), " lists all that is damaged.");
  return all.length > 0 ? card("Damaged data", advice, table(["Kind", "Id", "Reason"], rows)) : [];
}

/** @param {Overview} now @param {Overview} earlier @param {number} seconds */
function tiles({ counts, requests, waiting }, earlier, seconds) {
  const rates = Object.entries(PROTOCOLS).map(([protocol, label]) => {
    const { all, refused } = requests[protocol];
    const rate = Math.max(0, all - earlier.requests[protocol].all) / seconds;
    return tile(
      `${label} requests`,
      seconds > 0 ? `${rate.toFixed(1)}/s` : "…",
      `${all.toLocaleString()} in all, ${refused.toLocaleString()} refused`,
    );
  });
  return [
    tile("Subscribers", counts.subscribers, "provisioned"),
    tile("At the registrar", counts.at_registrar, "registrations"),
    tile("At the broker", counts.at_broker, "registrations"),
    tile("With an S-CSCF", counts.assigned, "assigned over Cx"),
    ...rates,
    tile("Deliveries", waiting, "waiting or under way"),
  ];
}

/** @param {AbortSignal} signal */
export async function overviewPage(signal) {
  const [figures, peers, failures, deliveries] = [h("div", { class: "tiles" }), h("div"), h("div"), h("div")];
  const damage = h("div");
  /** @type {[Overview, number][]} */
  const history = [];
  await poll(signal, 1000, async () => {
    /** @type {Overview} */
    const now = await get("overview");
    const at = performance.now();
    history.push([now, at]);
    const [earlier, then] = history.length > WINDOW ? history.splice(0, 1)[0] : history[0];
    update(figures, at, () => tiles(now, earlier, (at - then) / 1000));
    update(damage, now.damaged, damageCard);
    update(peers, now.peers, (all) =>
      table(
        ["Peer", "Role", "Diameter", "Latest REGISTER"],
        all.map(peerRow),
        "No peer may talk to this node yet. Add its S-CSCF and servers with ",
        code("regent apply"),
        ".",
      ),
    );
    update(failures, now.failures.slice(0, 20), (all) =>
      table(
        ["Time", "User", "What", "Reason"],
        all.map(failureRow),
        "Nothing has been refused since the node started. What is will stand here, with its reason.",
      ),
    );
    update(deliveries, now.deliveries, (all) =>
      table(
        ["Request", "To", "Waiting", "Since"],
        all.map((backlog) => [backlog.kind, code(backlog.to), backlog.count, time(backlog.since)]),
        "All that the node owes its peers has been delivered.",
      ),
    );
  });
  return [
    heading("Overview", `${session.node?.domain} · Regent ${session.node?.version}`),
    figures,
    damage,
    card("Peers", peers),
    card("Recent refusals and failures", failures),
    card("Waiting deliveries", deliveries),
  ];
}
