// Starts the app, and draws the screen that the address names.

import { h, leaveFor, redraw, toast } from "./dom.js";
import { isDraftKey } from "./drafts.js";
import { banners, bar } from "./frame.js";
import { prepareOffline } from "./offline.js";
import { canCorrect, findChange } from "./outbox.js";
import { banner } from "./parts.js";
import { accountScreen, passwordScreen } from "./screens/account.js";
import { correctCaseScreen, interviewScreen, newCaseScreen } from "./screens/case-form.js";
import { casesScreen } from "./screens/cases.js";
import { collectScreen, correctSampleScreen } from "./screens/collect.js";
import { outboxScreen } from "./screens/outbox.js";
import { signInScreen } from "./screens/sign-in.js";
import { symptomsScreen } from "./screens/symptoms.js";
import { testsScreen } from "./screens/tests.js";
import { belongsAtDesk, openDesk } from "./session.js";
import { load, onChange, state } from "./store.js";
import { keepInSync } from "./sync.js";
import { loadWords, t, words } from "./words.js";

function correctScreen(key) {
  const change = findChange(key);
  if (!change || !canCorrect(change)) return null;
  return change.kind === "outcome" ? correctSampleScreen(change) : correctCaseScreen(change);
}

// A screen gives null if what it names is gone. One that is `live` follows the data. The others are
// forms, which are drawn once so that nothing in the background disturbs the typing.
const SIGN_IN = { draw: signInScreen, tab: null };
const SCREENS = new Map([
  ["tests", { draw: testsScreen, tab: "tests", live: true }],
  ["collect", { draw: collectScreen, tab: "tests" }],
  ["symptoms", { draw: symptomsScreen, tab: "tests" }],
  ["cases", { draw: casesScreen, tab: "cases", live: true }],
  ["new-case", { draw: newCaseScreen, tab: "cases" }],
  ["interview", { draw: interviewScreen, tab: "cases" }],
  ["outbox", { draw: outboxScreen, tab: "outbox", live: true }],
  ["correct", { draw: correctScreen, tab: "outbox" }],
  ["account", { draw: accountScreen, tab: "account", live: true }],
  ["password", { draw: passwordScreen, tab: "account" }],
]);

const region = (id) => document.getElementById(id);
const scrolled = new Map();
let shown = {};

function route() {
  const [, name, id = ""] = location.hash.split("/");
  const mustSignIn = !state.session || (!state.session.token && (name === "sign-in" || belongsAtDesk()));
  if (mustSignIn) return [SIGN_IN];
  try {
    return [SCREENS.get(name) ?? SCREENS.get("tests"), decodeURIComponent(id)];
  } catch {
    return [SCREENS.get("tests"), ""];
  }
}

function enter(screen, content) {
  scrolled.set(shown.screen, scrollY);
  document.querySelector("dialog")?.close();
  // The last message may name someone.
  if (screen === SIGN_IN) toast();
  region("screen").replaceChildren(content);
  (content.querySelector("[aria-invalid], [autofocus]") ?? content.querySelector("h1")).focus();
  if (!content.querySelector("[aria-invalid]")) scrollTo(0, (screen.live && scrolled.get(screen)) || 0);
}

function render({ afresh = false } = {}) {
  const [screen, id] = route();
  const place = JSON.stringify([id, state.session?.user, state.session?.outbreak, state.ended]);
  const moved = screen !== shown.screen || place !== shown.place;
  redraw(region("bar"), bar(screen.tab));
  redraw(region("banners"), banners(screen.tab));
  if (!(moved || afresh || screen.live || words.code !== shown.language)) return;
  const content = screen.draw(id);
  if (!content) return leaveFor(screen.tab);
  if (moved || !screen.live) enter(screen, content);
  else redraw(region("screen"), content);
  document.title = `${region("screen").querySelector("h1").textContent} · nexttest`;
  shown = { screen, place, language: words.code };
}

async function start() {
  await loadWords();
  try {
    await load();
  } catch {
    return redraw(region("screen"), h("h1", "nexttest"), banner("alert", t("storage.blocked")));
  }
  // Above all a full disk. The form stays as it is, and nothing is shown as saved.
  for (const type of ["error", "unhandledrejection"])
    addEventListener(type, () => toast(t("storage.failed")));
  prepareOffline();
  if (belongsAtDesk() && (await openDesk())) return;
  onChange(render);
  addEventListener("hashchange", () => render());
  addEventListener("storage", ({ key }) => isDraftKey(key) && render({ afresh: true }));
  render();
  keepInSync();
}

start();
