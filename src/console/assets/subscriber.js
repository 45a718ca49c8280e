// One subscriber: what is provisioned, what is registered, and its trace.

/** @import { IdentityStatus, Subscriber } from "./types.d.ts" */
import { get, mayWrite, path, send } from "./api.js";
import { badge, button, card, code, confirm, dialog, field, go, h, heading, poll, say, select, table, time, update, words } from "./dom.js";
import { traceCard } from "./ladder.js";
import { editSubscriber } from "./subscriber-form.js";
import { defaultIdentity } from "./subscribers.js";

/** The live state of more identities than this is not fetched. */
const MAX_WATCHED = 24;
/** @type {Record<string, "good" | "bad" | "wait">} */
const TONES = {
  registered: "good",
  accepted: "good",
  trying: "wait",
  authentication_pending: "wait",
  refused: "bad",
  silent: "bad",
  unreachable: "bad",
};
/** @type {Record<string, string>} */
const EVENTS = {
  deactivated: "deactivated: it should register again",
  probation: "probation: it may register again in a minute",
  rejected: "rejected: it should stay away",
};

/** @param {string} state */
function stateBadge(state) {
  return badge(state, TONES[state]);
}

/** @param {Subscriber} subscriber @param {IdentityStatus[]} states */
function identities(subscriber, states) {
  const rows = subscriber.public_identities.map((own, index) => [
    [
      code(own.uri),
      " ",
      own.barred && badge("barred", "wait"),
      own.psi && badge(`PSI, ${own.psi}`),
      own.display_name && h("div", { class: "muted" }, own.display_name),
    ],
    h("a", { href: path`#/profiles/${own.service_profile}` }, own.service_profile),
    states[index] ? [stateBadge(states[index].state), " ", states[index].scscf_name && code(states[index].scscf_name)] : "–",
  ]);
  const privates = subscriber.private_identities.map((own) => [
    code(own.id),
    own.imsi ?? "–",
    own.aka ? `SIM, at SQN ${own.aka.sqn}` : "none",
  ]);
  return [
    table(["Public identity", "Profile", "State"], rows),
    rows.length > states.length &&
      h("p", { class: "muted" }, `The state of the first ${states.length} is shown. For another, use regent status.`),
    table(
      ["Private identity", "IMSI", "AKA keys"],
      privates,
      "It has no private identity, so no phone can authenticate as it. Edit it to add one.",
    ),
  ];
}

/** The identities of one implicit set all show the same. @param {IdentityStatus[]} states */
function sets(states) {
  return states.filter((own) => own.uri === own.implicit_identities[0]);
}

/** @param {Subscriber} subscriber */
function onePerSet({ public_identities }) {
  return [...new Map(public_identities.toReversed().map((own) => [own.psi ? own.uri : own.implicit_set, own.uri])).values()];
}

/** @param {string} uri @param {string} indication */
async function showData(uri, indication) {
  const response = await send("GET", path`identities/${uri}/repository-data/${indication}`);
  dialog(
    indication,
    h("p", { class: "muted" }, `Sequence number ${response.headers.get("sequence-number")}`),
    h("pre", { tabindex: "0" }, await response.text()),
  );
}

/** @type {Record<string, (states: IdentityStatus[]) => HTMLElement>} */
const PANELS = {
  Devices: (states) =>
    table(
      ["Contact", "Expires"],
      sets(states)
        .flatMap((own) => own.bindings)
        .map((own) => [
          [code(own.contact), own.received && h("div", { class: "muted" }, `${own.private_identity} from ${own.received}`)],
          time(own.expires_at),
        ]),
      "No device is registered here. Turn tracing on, and let the phone try.",
    ),
  "Server legs": (states) =>
    table(
      ["Server", "From", "State"],
      sets(states)
        .flatMap((own) => own.legs)
        .map((own) => [
          [code(own.server), h("div", { class: "muted" }, words(own.default_handling))],
          own.source,
          [stateBadge(own.state), " ", own.status],
        ]),
      "No server has been told of a registration. The profile's criteria say which will be.",
    ),
  Watchers: (states) =>
    table(
      ["Watcher", "Of", "Expires"],
      [
        ...sets(states)
          .flatMap((own) => own.watchers)
          .map((own) => [own.peer ?? code(own.uri), "reg event", time(own.expires_at)]),
        ...states
          .flatMap((own) => own.sh_subscriptions)
          .map((own) => [own.peer, `Sh: ${words(own.data_reference)} ${own.key ?? ""}`, time(own.expires_at)]),
      ],
      "Nobody is watching. A server can subscribe to the reg event, or over Sh.",
    ),
  "Repository data": (states) =>
    table(
      ["Service-Indication", "Identity"],
      states.flatMap((own) => own.repository_data.map((name) => [button(name, () => showData(own.uri, name), "link"), code(own.uri)])),
      "Nothing is stored. Servers write it over Sh.",
    ),
};

/** @param {string} id */
function deregister(id) {
  const event = field(
    "The phone is told",
    select("event", Object.keys(EVENTS), undefined, (name) => EVENTS[name]),
  );
  confirm("Deregister", [h("p", {}, "All its registrations end, and its servers and watchers are told."), event], async (value) => {
    /** @type {Subscriber} */
    const subscriber = await get(path`subscribers/${id}`);
    for (const uri of onePerSet(subscriber)) await send("DELETE", path`identities/${uri}/registration?event=${value("event")}`);
    say("It is not registered now.");
  });
}

/** @param {string} id */
function remove(id) {
  confirm(
    "Delete",
    [h("p", {}, `Subscriber ${id} is deleted, with its keys, registrations and repository data. This cannot be undone.`)],
    async () => {
      await send("DELETE", path`subscribers/${id}`);
      say(`Subscriber ${id} is deleted.`);
      go("#/subscribers");
    },
  );
}

/** @param {AbortSignal} signal @param {string} id */
export async function subscriberPage(signal, id) {
  const names = h("div", { class: "stack" });
  const subtitle = h("span");
  const panels = Object.entries(PANELS).map(([title, draw]) => ({ title, draw, element: h("div") }));
  await poll(signal, 1000, async () => {
    /** @type {Subscriber} */
    const subscriber = await get(path`subscribers/${id}`);
    /** @type {IdentityStatus[]} */
    const states = await Promise.all(subscriber.public_identities.slice(0, MAX_WATCHED).map((own) => get(path`identities/${own.uri}`)));
    update(subtitle, subscriber, () => [defaultIdentity(subscriber).display_name, ...subscriber.msisdns].filter(Boolean).join(" · "));
    update(names, [subscriber, states], () => identities(subscriber, states));
    for (const { element, draw } of panels) update(element, states, draw);
  });
  const actions = [
    button("Edit", () => editSubscriber(id)),
    button("Deregister", () => deregister(id)),
    button("Delete", () => remove(id), "danger"),
  ];
  return [
    heading(id, subtitle, ...(mayWrite() ? actions : [])),
    card("Identities", names),
    await traceCard(signal, id),
    h(
      "div",
      { class: "columns" },
      panels.map(({ title, element }) => card(title, element)),
    ),
  ];
}
