// Signing in, the frame around the pages, and which page an address shows.

import { get, hasToken, Problem, session, setToken } from "./api.js";
import { badge, button, code, empty, field, fill, form, h, heading, input, messageOf, notice, submit, unsaved } from "./dom.js";
import { importPage } from "./import.js";
import { tracePage } from "./ladder.js";
import { overviewPage } from "./overview.js";
import { profilePage } from "./profile.js";
import { profilesPage } from "./profiles.js";
import { subscriberPage } from "./subscriber.js";
import { subscribersPage } from "./subscribers.js";

/** @typedef {(signal: AbortSignal, name: string) => Promise<Node[]>} Draw */

/** Each pattern with the section that it belongs to. @type {[RegExp, string, Draw][]} */
const PAGES = [
  [/^\/?$/, "", overviewPage],
  [/^\/subscribers(?:\?(.*))?$/, "subscribers", subscribersPage],
  [/^\/subscribers\/(.+)$/, "subscribers", subscriberPage],
  [/^\/traces\/(.+)$/, "subscribers", tracePage],
  [/^\/import$/, "import", importPage],
  [/^\/profiles$/, "profiles", profilesPage],
  [/^\/profiles\/(.*)$/, "profiles", profilePage],
];
const SECTIONS = { "": "Overview", subscribers: "Subscribers", profiles: "Profiles", import: "Import" };
const THEME = "regent-theme";

let leaving = new AbortController();
let shown = location.hash;

function brand() {
  return [h("img", { src: "console/icon.svg", alt: "" }), "Regent"];
}

/** @param {string | null} theme */
function setTheme(theme) {
  if (theme === null) return;
  document.documentElement.dataset.theme = theme;
  localStorage.setItem(THEME, theme);
}

function signIn() {
  /** @param {(name: string) => string} value */
  const enter = async (value) => {
    setToken(value("token").trim());
    try {
      session.node = await get("node");
    } catch (error) {
      setToken(null);
      throw error instanceof Problem && error.status === 401
        ? new Problem(401, { detail: "The node does not know this token.", field: "token" })
        : error;
    }
    await show();
  };
  const token = input("token", "", { type: "password", required: true, autocomplete: "current-password" });
  const advice = h(
    "p",
    { class: "muted" },
    "Use the one in ",
    code("admin-token"),
    " in the node's data directory, or one from ",
    code("regent token create"),
    ".",
  );
  document.title = "Sign in · Regent";
  fill(
    document.body,
    h(
      "main",
      { class: "sign-in card" },
      h("h1", { class: "brand" }, brand()),
      form(enter, field("Token", token), advice, submit("Sign in")),
    ),
  );
  token.focus();
}

/** @param {string | undefined} current */
function bar(current) {
  const links = Object.entries(SECTIONS).map(([section, label]) =>
    h("a", { href: `#/${section}`, "aria-current": section === current && "page" }, label),
  );
  const isDark = () => getComputedStyle(document.documentElement).colorScheme === "dark";
  const signOut = () => {
    setToken(null);
    return show();
  };
  return h(
    "header",
    { class: "bar" },
    h("a", { class: "brand", href: "#/" }, brand()),
    h("nav", { "aria-label": "Sections" }, links, h("a", { href: "docs/" }, "API")),
    h(
      "div",
      { class: "actions" },
      h("span", { class: "muted" }, session.node?.token),
      session.node?.access === "read_only" && badge("read-only"),
      button("Theme", () => setTheme(isDark() ? "light" : "dark"), "quiet"),
      button("Sign out", signOut, "quiet"),
    ),
  );
}

async function show() {
  if (session.node !== null && unsaved.test() && !confirm("Leave this page? What you have typed is not saved."))
    return history.pushState(null, "", shown);
  [unsaved.test, shown] = [() => false, location.hash];
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  const address = location.hash.slice(1);
  const [pattern, section, draw] = PAGES.find(([route]) => route.test(address)) ?? [];
  if (hasToken()) session.node ??= await get("node").catch(() => null);
  if (session.node === null) return signIn();
  const main = h("main");
  try {
    if (pattern === undefined || draw === undefined) throw new Error("There is no such page.");
    fill(main, await draw(signal, decodeURIComponent(address.match(pattern)?.[1] ?? "")));
  } catch (error) {
    fill(main, heading("This page cannot be shown", messageOf(error)), empty(h("a", { href: "#/" }, "Go to the overview")));
  }
  if (signal.aborted) return;
  fill(document.body, bar(section), main, notice);
  scrollTo(0, 0);
  /** @type {HTMLElement | null} */
  const first = main.querySelector("[type=search]") ?? main.querySelector("h1");
  first?.focus();
}

setTheme(localStorage.getItem(THEME));
addEventListener("hashchange", show);
addEventListener("beforeunload", (event) => unsaved.test() && event.preventDefault());
show();
