// The list of service profiles.

import { allProfiles, mayWrite, path } from "./api.js";
import { button, go, h, heading, table } from "./dom.js";

export async function profilesPage() {
  const rows = (await allProfiles()).map((own) => [
    h("a", { href: path`#/profiles/${own.id}` }, own.id),
    own.filter_criteria.length,
    own.filter_sets.join(", ") || "–",
    own.scim?.filter_criteria.length ?? "–",
  ]);
  return [
    heading("Profiles", "Which servers a user's requests go to", mayWrite() && button("New profile", () => go("#/profiles/"), "primary")),
    h(
      "section",
      { class: "card" },
      table(
        ["Profile", "iFCs", "Shared sets", "SCIM criteria"],
        rows,
        "There are no profiles yet. Make one, or ",
        h("a", { href: "#/import" }, "import iFCs"),
        " as XML.",
      ),
    ),
  ];
}
