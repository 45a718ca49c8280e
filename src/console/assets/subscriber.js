// One subscriber: what is provisioned, what is registered, and its trace.

/** @import { IdentityStatus, Subscriber } from "./types.d.ts" */
import { get, mayWrite, path, send } from "./api.js";
import { badge, button, card, code, confirm, dialog, field, go, h, heading, poll, say, select, table, time, update, words } from "./dom.js";
import { traceCard } from "./ladder.js";
import { stepButtons } from "./steps.js";
import { editSubscriber } from "./subscriber-form.js";
import { defaultIdentity, statusBadge } from "./subscribers.js";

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
  const rows = subscriber.public_identities.map((identity, index) => [
    [
      code(identity.uri),
      " ",
      identity.barred && badge("barred", "wait"),
      identity.psi && badge(`PSI, ${identity.psi}`),
      identity.display_name && h("div", { class: "muted" }, identity.display_name),
    ],
    h("a", { href: path`#/profiles/${identity.service_profile}` }, identity.service_profile),
    states[index] ? [stateBadge(states[index].state), " ", states[index].scscf_name && code(states[index].scscf_name)] : "–",
  ]);
  const privates = subscriber.private_identities.map((identity) => [
    code(identity.id),
    identity.imsi ?? "–",
    identity.iccid ?? "–",
    identity.aka ? `SIM, at SQN ${identity.aka.sqn}` : "none",
  ]);
  return [
    table(["Public identity", "Profile", "State"], rows),
    rows.length > states.length &&
      h("p", { class: "muted" }, `The state of the first ${states.length} is shown. For another, use regent status.`),
    table(
      ["Private identity", "IMSI", "ICCID", "AKA keys"],
      privates,
      "It has no private identity, so no phone can authenticate as it. Add a device.",
    ),
  ];
}

/** The identities of one implicit set all show the same. @param {IdentityStatus[]} states */
function sets(states) {
  return states.filter((state) => state.uri === state.implicit_identities[0]);
}

/** @param {Subscriber} subscriber */
function onePerSet({ public_identities }) {
  return [
    ...new Map(
      public_identities.toReversed().map((identity) => [identity.psi ? identity.uri : identity.implicit_set, identity.uri]),
    ).values(),
  ];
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
        .flatMap((state) => state.bindings)
        .map((binding) => [
          [code(binding.contact), binding.received && h("div", { class: "muted" }, `${binding.private_identity} from ${binding.received}`)],
          time(binding.expires_at),
        ]),
      "No device is registered here. Turn tracing on, and let the phone try.",
    ),
  "Server legs": (states) =>
    table(
      ["Server", "From", "State"],
      sets(states)
        .flatMap((state) => state.legs)
        .map((leg) => [
          [code(leg.server), h("div", { class: "muted" }, words(leg.default_handling))],
          leg.source,
          [stateBadge(leg.state), " ", leg.status],
        ]),
      "No server has been told of a registration. The profile's criteria say which will be.",
    ),
  Watchers: (states) =>
    table(
      ["Watcher", "Of", "Expires"],
      [
        ...sets(states)
          .flatMap((state) => state.watchers)
          .map((watcher) => [watcher.peer ?? code(watcher.uri), "reg event", time(watcher.expires_at)]),
        ...states
          .flatMap((state) => state.sh_subscriptions)
          .map((subscription) => [
            subscription.peer,
            `Sh: ${words(subscription.data_reference)} ${subscription.key ?? ""}`,
            time(subscription.expires_at),
          ]),
      ],
      "Nobody is watching. A server can subscribe to the reg event, or over Sh.",
    ),
  "Repository data": (states) =>
    table(
      ["Service-Indication", "Identity"],
      states.flatMap((state) =>
        state.repository_data.map((name) => [button(name, () => showData(state.uri, name), "link"), code(state.uri)]),
      ),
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
  const steps = h("div", { class: "actions", role: "group", "aria-label": "Steps" });
  const panels = Object.entries(PANELS).map(([title, draw]) => ({ title, draw, element: h("div") }));
  await poll(signal, 1000, async () => {
    /** @type {Subscriber} */
    const subscriber = await get(path`subscribers/${id}`);
    /** @type {IdentityStatus[]} */
    const states = await Promise.all(
      subscriber.public_identities.slice(0, MAX_WATCHED).map((identity) => get(path`identities/${identity.uri}`)),
    );
    update(subtitle, subscriber, () => [
      statusBadge(subscriber),
      " ",
      [defaultIdentity(subscriber).display_name, ...subscriber.msisdns].filter(Boolean).join(" · "),
    ]);
    update(steps, subscriber, stepButtons);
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
    ...(mayWrite() ? [steps] : []),
    card("Identities", names),
    await traceCard(signal, id),
    h(
      "div",
      { class: "columns" },
      panels.map(({ title, element }) => card(title, element)),
    ),
  ];
}
