// Uploading a file to import.

/** @import { Summary } from "./types.d.ts" */
import { allProfiles, mayWrite, Problem, send } from "./api.js";
import { badge, card, checkbox, code, empty, field, fill, form, h, heading, input, select, table, words } from "./dom.js";

/** @typedef {{ progress?: { stage: string, done: number, total: number }, summary?: Summary, problem?: { detail: string, summary?: Summary } }} Line */

/** @param {Response} response @returns {AsyncGenerator<Line>} */
async function* lines(response) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let piece = await reader?.read(); piece?.value !== undefined; piece = await reader?.read()) {
    const whole = (rest + piece.value).split("\n");
    rest = whole.pop() ?? "";
    yield* whole.map((line) => JSON.parse(line));
  }
}

/** @param {string} title @param {string[]} items */
function list(title, items) {
  return (
    items.length > 0 &&
    h(
      "div",
      {},
      h("h3", {}, title),
      h(
        "ul",
        {},
        items.map((item) => h("li", {}, item)),
      ),
    )
  );
}

/** @param {Summary["changes"][number]["differences"][number]} difference */
function difference({ field, before, after }) {
  const [old, fresh] = [before, after].map((value) => (typeof value === "string" ? value : JSON.stringify(value)));
  return h("div", {}, code(field), ": ", before !== null && `${old} → `, after === null ? "removed" : fresh);
}

/** Only a dry run has any. @param {Summary} summary */
function changes({ changes, created, updated }) {
  const rows = changes.map((change) => [change.place, change.id, `would be ${change.action}`, change.differences.map(difference)]);
  const more = created + updated - rows.length;
  return (
    rows.length > 0 && [
      table(["Place", "Subscriber", "Outcome", "Differences"], rows),
      more > 0 && h("p", { class: "muted" }, `${more.toLocaleString()} more would change.`),
    ]
  );
}

/** @param {Summary} summary */
function outcome(summary) {
  /** @param {Summary["notes"]} all */
  const remarks = (all) => all.map(({ detail, count }) => (count > 1 ? `${detail} (${count.toLocaleString()} times)` : detail));
  const { created, updated, unchanged, invalid } = summary;
  const counts = Object.entries({ created, updated, unchanged, invalid }).map(([name, count]) => `${count.toLocaleString()} ${name}`);
  return card(
    "Result",
    h(
      "p",
      {},
      summary.stored ? badge("stored", "good") : badge("nothing was stored", invalid > 0 ? "bad" : "wait"),
      ` ${summary.format}: ${counts.join(", ")}`,
    ),
    invalid > 0 &&
      table(
        ["Place", "Column", "Cause"],
        summary.errors.map((error) => [error.place, error.column ?? "–", error.detail]),
      ),
    list(
      "Profiles and sets",
      summary.shared_objects.map((object) => `${words(object.kind)} ${object.id}`),
    ),
    list("Unused columns", summary.unused_columns.length > 0 ? [summary.unused_columns.join(", ")] : []),
    list("Notes", [...remarks(summary.notes), ...summary.warnings.map((warning) => `${warning.field}: ${warning.detail}`)]),
    list("Not carried over", remarks(summary.not_carried_over)),
    changes(summary),
  );
}

export async function importPage() {
  const top = heading("Import", "SIMs as CSV or xlsx, profiles as XML, or a whole network from Open5GS, PyHSS, FHoSS or srsEPC");
  if (!mayWrite()) return [top, empty("This token is read-only. Sign in with another to import.")];
  const profiles = ["", ...(await allProfiles()).map((profile) => profile.id)];
  const [file, templates] = [input("file", "", { type: "file", required: true }), input("template", "", { type: "file", multiple: true })];
  const result = h("div", { "aria-live": "polite" });
  /** @param {(name: string) => string} value @param {SubmitEvent} event */
  const upload = async (value, event) => {
    const body = new FormData();
    for (const control of [templates, file]) for (const chosen of control.files ?? []) body.append(control.name, chosen);
    const query = new URLSearchParams({ dry_run: String(event.submitter?.id === "check"), skip_invalid: String(value("skip") !== "") });
    for (const name of ["map", "profile", "encoding"]) if (value(name) !== "") query.set(name, value(name));
    const [bar, stage] = [h("progress", { "aria-label": "Progress" }), h("p", {}, "sending")];
    fill(result, card("Importing", stage, bar));
    try {
      for await (const { progress, problem, summary = problem?.summary } of lines(
        await send("POST", `import?${query}`, body, { accept: "application/x-ndjson" }),
      )) {
        if (summary) return fill(result, outcome(summary));
        if (problem) throw new Problem(422, { ...problem, field: "file" });
        if (progress) [stage.textContent, bar.max, bar.value] = [progress.stage, progress.total, progress.done];
      }
      throw new Error("The node ended the import early. Run it again.");
    } finally {
      bar.closest(".card")?.remove();
    }
  };
  const fields = h(
    "div",
    { class: "fields" },
    field("File", file),
    field(
      "Service profile",
      select("profile", profiles, "", (id) => id || "the default"),
      "For subscribers that name none.",
    ),
    field("Columns", input("map", "", { placeholder: "imsi=Card,k=Key 1" }), "Only if the headings are unusual."),
    field("iFC template", templates, "Only for PyHSS."),
    field("Encoding", input("encoding", "", { placeholder: "guessed" })),
  );
  const actions = h("div", { class: "actions" }, h("button", { id: "check" }, "Check only"), h("button", { class: "primary" }, "Import"));
  return [top, card("Upload", form(upload, fields, checkbox("Store the valid entries even if others are not", "skip"), actions)), result];
}
