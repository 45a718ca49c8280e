// Adding and editing a subscriber.

/** @import { PrivateIdentity, PublicIdentity, Subscriber, Summary, Warning } from "./types.d.ts" */
import { allProfiles, getTagged, Problem, path, post, send } from "./api.js";
import { button, checkbox, dialog, field, fill, form, go, h, input, SECRET, say, select, submit } from "./dom.js";

const NEEDS_JSON = /^\p{White_Space}|\p{White_Space}$|[\p{Cc}\ufffd]|^json:"/u;
const NEEDS_MARK = /^'*([=+\-@"]|(NULL|null|None|N\/A|n\/a|\\N|[\d.,+]+E\+[\d.,+]*)$)/;

/** A cell that the import takes as it stands. It must agree with `marked` in src/import/table/cells.rs.
 * @param {string} text */
function cell(text) {
  const mark = NEEDS_MARK.test(text) ? "'" : "";
  const marked = NEEDS_JSON.test(text) ? `json:${JSON.stringify(text).replaceAll("\ufffd", "\\ufffd")}` : mark + text;
  return `"${marked.replaceAll('"', '""')}"`;
}

/** As a table of one row, so that the node derives the identities. */
export async function addSubscriber() {
  const profiles = (await allProfiles()).map((profile) => profile.id);
  /** @param {(name: string) => string} value */
  const add = async (value) => {
    /** @param {string} name */
    const typed = (name) => (name === "password" ? value(name) : value(name).trim());
    const names = ["id", "display_name", "msisdn", "password", "imsi", "k", "opc", "profile"].filter((name) => typed(name) !== "");
    const row = Object.fromEntries(names.map((name) => [name, typed(name)]));
    if (row.imsi === undefined) row.private_identity = row.id;
    const table = [Object.keys(row), Object.values(row).map(cell)].join("\n");
    for (const dryRun of [true, false]) {
      /** @type {Summary} */
      const { errors, created } = await post(`import?skip_invalid=true&reuse_retired=true&dry_run=${dryRun}`, table);
      if (errors.length > 0)
        throw new Problem(422, { field: errors[0].column?.replace("private_identity", "id"), detail: errors[0].detail });
      if (created === 0) throw new Problem(409, { field: row.imsi ? "imsi" : "id", detail: "A subscriber has this already." });
    }
    say(`Subscriber ${row.id} is added.`);
    go(path`#/subscribers/${row.id}`);
  };
  dialog(
    "Add subscriber",
    form(
      add,
      h(
        "div",
        { class: "fields" },
        field(
          "Id",
          input("id", "", { required: true, pattern: "[\\p{L}\\p{N}._\\-]+" }),
          "One word. Without a SIM, it is the user name too.",
        ),
        field("Display name", input("display_name")),
        field("Number", input("msisdn", "", { type: "tel", placeholder: "+1 555 0100" })),
        field("Service profile", select("profile", [...new Set([...profiles, "default"])])),
        field("Password", input("password", "", SECRET), "For a phone without a SIM."),
      ),
      h(
        "fieldset",
        { class: "fields" },
        h("legend", {}, "SIM"),
        field("IMSI", input("imsi", "", { inputmode: "numeric" })),
        field("K", input("k", "", SECRET)),
        field("OPc", input("opc", "", SECRET)),
      ),
      submit("Add"),
    ),
  );
}

/** Writes what is typed into the subscriber, whose other keys stay as they are.
 * @param {Subscriber} subscriber @param {(name: string) => string} value */
function take(subscriber, value) {
  subscriber.public_identities.forEach((identity, index) => {
    /** @param {string} key */
    const typed = (key) => value(`public_identities[${index}].${key}`);
    Object.assign(identity, {
      uri: typed("uri"),
      service_profile: typed("service_profile"),
      display_name: typed("display_name") || undefined,
      barred: typed("barred") !== "",
    });
  });
  subscriber.private_identities.forEach((identity, index) => {
    /** @param {string} key */
    const typed = (key) => value(`private_identities[${index}].${key}`) || undefined;
    const [k, opc] = [typed("aka.k"), typed("aka.opc")];
    Object.assign(identity, {
      id: typed("id"),
      imsi: typed("imsi"),
      password: typed("password"),
      aka: k || opc || identity.aka ? { ...identity.aka, k, opc } : undefined,
    });
  });
}

/** The step that changes it, if it spells a number or an IMSI. @param {string} uri @param {Subscriber} subscriber */
function stepFor(uri, { msisdns, private_identities }) {
  const digits = uri.match(/^\w+:\+?(\d+)([@;]|$)/)?.[1];
  if (digits === undefined) return undefined;
  if (msisdns.includes(digits)) return "Renumber";
  return private_identities.some((identity) => identity.imsi === digits) ? "Swap SIM" : undefined;
}

/** @param {string} label @param {HTMLInputElement} control @param {string | undefined} step */
function fieldUnlessStep(label, control, step) {
  control.readOnly = step !== undefined;
  return field(label, control, step === undefined ? "" : `${step} changes it.`);
}

/** @param {PublicIdentity} identity @param {string} name @param {string[]} profiles @param {string | undefined} step */
function publicFields(identity, name, profiles, step) {
  return [
    fieldUnlessStep("URI", input(`${name}.uri`, identity.uri, { required: true }), step),
    field("Service profile", select(`${name}.service_profile`, profiles, identity.service_profile)),
    field("Display name", input(`${name}.display_name`, identity.display_name)),
    checkbox("Barred", `${name}.barred`, identity.barred),
  ];
}

/** @param {PrivateIdentity} identity @param {string} name @param {string | undefined} step */
function privateFields(identity, name, step) {
  /** @param {string} key @param {string | number | undefined} typed */
  const secret = (key, typed) => input(`${name}.${key}`, typed?.toString(), { ...SECRET, placeholder: "unchanged" });
  return [
    field("Name", input(`${name}.id`, identity.id, { required: true }), "Under another name it needs its secrets again."),
    fieldUnlessStep("IMSI", input(`${name}.imsi`, identity.imsi), step),
    field("Password", secret("password", identity.password)),
    field("K", secret("aka.k", identity.aka?.k)),
    field("OPc", secret("aka.opc", identity.aka?.opc)),
  ];
}

/** What saving would destroy, in sentences. @param {Subscriber} subscriber @param {string[]} names its private identities as stored */
async function lossesOf(subscriber, names) {
  const gone = names.filter((name) => !subscriber.private_identities.some((identity) => identity.id === name));
  /** A refusal is left to the real request, which names the field. @type {{ warnings: Warning[] }} */
  const { warnings } = await post("apply?dry_run=true", { subscribers: [subscriber] }).catch(() => ({ warnings: [] }));
  const data = warnings.filter((warning) => warning.detail.includes("repository data")).map((warning) => `${warning.detail}.`);
  return [...gone.map((name) => `The password and keys of ${name} are deleted with that name.`), ...data].join(" ");
}

/** @param {string} id */
export async function editSubscriber(id) {
  /** @type {[Subscriber, Record<string, string>]} */
  const [subscriber, unchanged] = await getTagged(path`subscribers/${id}`);
  const profiles = (await allProfiles()).map((profile) => profile.id);
  const { public_identities: publics, private_identities: privates } = subscriber;
  const lists = h("div");
  const names = privates.map((identity) => identity.id);
  /** As stored, so that what is typed stays open to correction. @type {Map<object, string | undefined>} */
  const steps = new Map();
  for (const identity of publics) steps.set(identity, stepFor(identity.uri, subscriber));
  for (const identity of privates) steps.set(identity, identity.imsi && "Swap SIM");
  let warned = "";
  /** @param {() => unknown} change */
  const edit = (change) => () => {
    const data = new FormData(element);
    take(subscriber, (name) => String(data.get(name) ?? ""));
    change();
    draw();
    const last = element.elements.namedItem(`public_identities[${publics.length - 1}].uri`);
    (last instanceof HTMLInputElement && last.value === "" ? last : element.querySelector("input"))?.focus();
  };
  /** @param {string} title @param {HTMLElement[]} fields @param {HTMLElement} [action] */
  const group = (title, fields, action) => h("fieldset", { class: "fields" }, h("legend", {}, `${title} `, action), fields);
  const draw = () =>
    fill(
      lists,
      publics.map((identity, index) =>
        group(
          `Public identity ${index + 1}`,
          publicFields(identity, `public_identities[${index}]`, profiles, steps.get(identity)),
          button(
            "Remove",
            edit(() => publics.splice(index, 1)),
            "link",
          ),
        ),
      ),
      privates.map((identity, index) =>
        group(`Private identity ${index + 1}`, privateFields(identity, `private_identities[${index}]`, steps.get(identity))),
      ),
    );
  /** @param {(name: string) => string} value */
  const save = async (value) => {
    take(subscriber, value);
    const losses = await lossesOf(subscriber, names);
    // The same submission again is the confirmation.
    if (losses !== warned) {
      warned = losses;
      if (losses !== "") throw new Problem(409, { detail: `${losses} Save again to go ahead.` });
    }
    const response = await send("PUT", path`subscribers/${id}`, JSON.stringify(subscriber), unchanged);
    say(response.headers.get("regent-warning") ?? `Subscriber ${id} is saved.`);
    go(path`#/subscribers/${id}`);
  };
  const addPublic = () =>
    publics.push({ uri: "", service_profile: publics[0]?.service_profile ?? profiles[0], implicit_set: publics[0]?.implicit_set });
  const element = form(
    save,
    h("p", { class: "muted" }, "To change a number or a SIM, or to add or remove a device, use the buttons on the subscriber's page."),
    lists,
    h("div", { class: "actions" }, h("button", { class: "primary" }, "Save"), button("Add public identity", edit(addPublic))),
  );
  draw();
  dialog(`Edit ${id}`, element);
}
