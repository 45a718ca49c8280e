// The steps of a subscriber's life. The node works out all that follows from one.

/** @import { PrivateIdentity, Subscriber } from "./types.d.ts" */
import { allProfiles, path, send } from "./api.js";
import { button, checkbox, dialog, field, form, go, h, input, SECRET, say, select, submit } from "./dom.js";

/** @typedef {(name: string) => string} Value */

/** @param {string} id @param {string} route @param {object} [body] */
function take(id, route, body) {
  return send("POST", `${path`subscribers/${id}`}/${route}`, JSON.stringify(body));
}

/** @param {string} id @param {{ title: string, effect: string, done: string, kind?: string }} texts
 * @param {HTMLElement[]} fields @param {(value: Value) => Promise<Response>} request */
function ask(id, { title, effect, done, kind }, fields, request) {
  /** @param {Value} value */
  const perform = async (value) => {
    const response = await request(value);
    say(response.headers.get("regent-warning") ?? done);
    go(path`#/subscribers/${id}`);
  };
  dialog(title, form(perform, h("p", {}, effect), fields, submit(title, kind)));
}

/** @param {Subscriber} subscriber */
function suspend({ id }) {
  const effect = "Its registrations and calls end, and it has no service until it is resumed.";
  ask(id, { title: "Suspend", effect, done: "It is suspended.", kind: "danger" }, [], () => take(id, "suspend"));
}

/** @param {Subscriber} subscriber */
function resume({ id, status }) {
  const effect = `It ${status === "stock" ? "leaves the stock, and " : ""}can register. What is barred stays barred.`;
  ask(id, { title: "Resume", effect, done: "It is active." }, [], () => take(id, "resume"));
}

/** @param {Subscriber} subscriber */
function renumber({ id, msisdns }) {
  const hasNumber = msisdns.length > 0;
  const effect = hasNumber
    ? "The identities that spell the number follow it, with their data."
    : "It gets its first number, and the identities that spell it.";
  const to = field("New number", input("to", "", { type: "tel", required: true, placeholder: "+1 555 0100" }));
  const fields = hasNumber ? [field("Old number", select("from", msisdns)), to] : [to];
  ask(id, { title: "Renumber", effect, done: "It has the new number." }, fields, (value) =>
    take(id, "renumber", { from: value("from") || undefined, to: value("to") }),
  );
}

/** @param {string} label @param {string} name @param {PrivateIdentity[]} devices */
function deviceField(label, name, devices) {
  const labels = new Map(devices.map(({ id, iccid }) => [id, iccid ? `${id} (ICCID ${iccid})` : id]));
  return field(
    label,
    select(name, [...labels.keys()], undefined, (id) => labels.get(id) ?? id),
  );
}

/** @param {string} legend */
function simFields(legend) {
  return h(
    "fieldset",
    { class: "fields" },
    h("legend", {}, legend),
    field("ICCID", input("iccid", "", { inputmode: "numeric" }), "For a SIM in stock, this or its IMSI is enough."),
    field("IMSI", input("imsi", "", { inputmode: "numeric" }), "Any other SIM needs its IMSI, K and OPc."),
    field("K", input("aka.k", "", SECRET)),
    field("OPc", input("aka.opc", "", SECRET)),
    checkbox("Reuse it if it is retired", "reuse"),
  );
}

/** @param {Value} value */
function sim(value) {
  const [iccid, imsi, k, opc] = ["iccid", "imsi", "aka.k", "aka.opc"].map((name) => value(name).trim() || undefined);
  return { iccid, imsi, aka: k || opc ? { k, opc } : undefined, reuse: value("reuse") !== "" };
}

/** @param {Subscriber} subscriber */
function swapSim({ id, private_identities }) {
  const effect = "The old SIM is retired, and its registrations end. The numbers and services stay.";
  const sims = private_identities.filter((device) => device.imsi);
  ask(
    id,
    { title: "Swap SIM", effect, done: "It has the new SIM." },
    [deviceField("Old SIM", "from", sims), simFields("New SIM")],
    (value) => take(id, "swap-sim", { from: value("from"), ...sim(value) }),
  );
}

/** @param {Subscriber} subscriber */
async function changePlan({ id, public_identities }) {
  const profiles = (await allProfiles()).map((profile) => profile.id);
  const present = (public_identities.find((identity) => !identity.psi) ?? public_identities[0]).service_profile;
  const effect = "All its identities get this profile. A PSI beside a user's identities keeps its own.";
  const fields = [field("Service profile", select("service_profile", profiles, present))];
  ask(id, { title: "Change plan", effect, done: "The plan is changed." }, fields, (value) =>
    take(id, "plan", { service_profile: value("service_profile") }),
  );
}

/** @param {Subscriber} subscriber */
function addDevice({ id }) {
  const effect = "The device shares the subscriber's identities. Give a name and a password, or a SIM.";
  const phone = h("div", { class: "fields" }, field("Name", input("id")), field("Password", input("password", "", SECRET)));
  ask(id, { title: "Add device", effect, done: "The device is added." }, [phone, simFields("SIM")], (value) =>
    take(id, "devices", { id: value("id").trim() || undefined, password: value("password") || undefined, ...sim(value) }),
  );
}

/** @param {Subscriber} subscriber */
function removeDevice({ id, private_identities }) {
  const effect = "Its registrations end, its password and keys are deleted, and its SIM is retired.";
  const fields = [deviceField("Device", "device", private_identities)];
  ask(id, { title: "Remove device", effect, done: "The device is removed.", kind: "danger" }, fields, (value) =>
    send("DELETE", path`subscribers/${id}/devices/${value("device")}`),
  );
}

/** One for each step that it can take. @param {Subscriber} subscriber */
export function stepButtons(subscriber) {
  const { status, private_identities: devices } = subscriber;
  /** @param {string} label @param {(subscriber: Subscriber) => unknown} step */
  const offer = (label, step) => button(label, () => step(subscriber));
  return [
    status === undefined ? offer("Suspend", suspend) : offer("Resume", resume),
    offer("Renumber", renumber),
    devices.some((device) => device.imsi) && offer("Swap SIM", swapSim),
    offer("Change plan", changePlan),
    offer("Add device", addDevice),
    devices.length > 0 && offer("Remove device", removeDevice),
  ];
}
