// The list of service profiles.

import { allProfiles, mayWrite, path } from "./api.js";
import { button, go, h, heading, table } from "./dom.js";

export async function profilesPage() {
  const rows = (await allProfiles()).map((profile) => [
    h("a", { href: path`#/profiles/${profile.id}` }, profile.id),
    profile.filter_criteria.length,
    profile.filter_sets.join(", ") || "–",
    profile.scim?.filter_criteria.length ?? "–",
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
