// The work list.

import { address, h, toast } from "../dom.js";
import { draft } from "../drafts.js";
import { select } from "../forms.js";
import { notice, offlineWarning } from "../frame.js";
import { icon } from "../icons.js";
import { shownLists } from "../lists.js";
import { discard, waitingAsk } from "../outbox.js";
import {
  badge,
  banner,
  button,
  callLinks,
  changeBadge,
  confirmFirst,
  emptyState,
  linkButton,
  nameOf,
  placeLine,
  shortId,
  title,
} from "../parts.js";
import { state } from "../store.js";
import { link, record } from "../sync.js";
import { hasWords, t, when, words } from "../words.js";
import { canCollect } from "./collect.js";
import { flagSymptoms } from "./symptoms.js";

const COUNTS = ["1", "3", "5", "10", "20", "50"];
const USUAL_COUNT = "10";
const TONES = { collected: "good", resulted: "good", lapsed: "caution", cancelled: "caution" };

function askPanel(notices) {
  const model = { count: localStorage.getItem("count") ?? USUAL_COUNT };
  const onchange = (event) => localStorage.setItem("count", event.target.value);
  const ask = () => record("ask", null, { count: Number(localStorage.getItem("count") ?? USUAL_COUNT) });
  const asked = waitingAsk();
  const delayed = asked && (link.trouble || asked.problem || !state.session.token);
  return [
    h(
      "div.ask",
      select(model, "count", {
        label: t("tests.how_many"),
        choices: COUNTS.map((one) => [one, one]),
        onchange,
      }),
      button("primary", "ask", t(asked ? "tests.asking" : "tests.ask"), ask, {
        "aria-disabled": asked && "true",
      }),
    ),
    h(
      "div",
      { "aria-live": "polite" },
      delayed &&
        banner(
          "caution",
          t("tests.ask_waits"),
          button("quiet", "cancel-ask", t("cancel"), () => discard(asked.key)),
        ),
      notices.filter(({ kind }) => kind === "shortfall").map(notice),
    ),
  ];
}

/** The server cannot take these back, so each is confirmed with the person's name. */
async function report(test, status) {
  const name = nameOf(test);
  const agreed = await confirmFirst({
    heading: t(`confirm.${status}`, { name }),
    text: t(`confirm.${status}_text`),
    action: t(`action.${status}`),
    style: status === "refused" ? "danger" : "primary",
  });
  if (!agreed) return;
  await record("outcome", test.id, { status }, name);
  draft("sample", test.id).drop();
  toast(t("saved", { name }));
}

function reason(test) {
  const key = `reason.${test.explanation_key}`;
  // The server may be a release ahead of the phone.
  const sentence = hasWords(key)
    ? t(key, test.explanation_values)
    : h("span", { lang: "en" }, test.explanation);
  return h("div.reason", h("b", icon("lock"), t("tests.staff_only")), h("p", sentence));
}

function heading(test) {
  return h(
    "div.person-name",
    h("h3", { id: `name-${test.id}` }, h("bdi", nameOf(test))),
    test.age !== null && h("span.muted", t("tests.age", { age: test.age })),
    test.must_test && badge("alert", t("tests.must_test")),
  );
}

function openTest(test) {
  const about = { "aria-describedby": `name-${test.id}` };
  const outcome = (style, status) =>
    button(style, `${status}-${test.id}`, t(`action.${status}`), () => report(test, status), about);
  const flag = () => flagSymptoms(test.contact_id, nameOf(test));
  const ranOut = new Date(test.expires_at) < Date.now();
  return h(
    "li.person",
    h(
      "div",
      heading(test),
      placeLine(test.address),
      callLinks(test.phone),
      !test.address && !test.phone && h("p.muted", t("tests.no_details")),
      ranOut && banner("caution", t("tests.ran_out")),
    ),
    reason(test),
    h(
      "div.outcomes",
      linkButton("primary", `collect-${test.id}`, t("action.collected"), address("collect", test.id), about),
      outcome("plain", "unreachable"),
      outcome("plain", "refused"),
      h(
        "div.minor",
        !test.must_test && button("quiet", `flag-${test.id}`, t("action.symptoms"), flag, about),
        outcome("quiet", "released"),
      ),
    ),
  );
}

/** Those given as must-test come first. Then each area is kept together, and each address within a case. */
function byCaseAndPlace(tests) {
  const { compare } = new Intl.Collator(words.code, { numeric: true, sensitivity: "base" });
  const urgent = (test) => Number(test.reason === "must_test");
  const groups = new Map();
  for (const test of tests) {
    const key = JSON.stringify([test.case_id, test.area?.toLowerCase()]);
    groups.set(key, [...(groups.get(key) ?? []), test]);
  }
  const by = (field) => (a, b) => urgent(b) - urgent(a) || compare(a[field] ?? "", b[field] ?? "");
  return [...groups.values()]
    .map((group) => group.sort(by("address")))
    .sort((a, b) => by("area")(a[0], b[0]));
}

function group(tests) {
  const [{ area, case_id }] = tests;
  const until = Math.min(...tests.map((test) => Date.parse(test.expires_at)));
  const name = [area && [h("bdi", area), " · "], t("tests.case", { id: shortId(case_id) })];
  return h(
    "section.card.group",
    h("header", h("h2", name), h("p", t("tests.until", { time: when(until) }))),
    h("ul", tests.map(openTest)),
  );
}

function earlierTest(test) {
  const label = t(test.status === "collected" ? "tests.add_sample_id" : "tests.record_sample");
  const about = { "aria-describedby": `name-${test.id}` };
  return h(
    "li.row",
    h(
      "div",
      h("h3", { id: `name-${test.id}` }, h("bdi", nameOf(test))),
      test.sample_id && h("p.muted", t("tests.sample", { id: test.sample_id })),
      h(
        "p.badges",
        badge(
          TONES[test.status] ?? "neutral",
          hasWords(`status.${test.status}`) ? t(`status.${test.status}`) : test.status,
        ),
        test.late && badge("caution", t("tests.late")),
        changeBadge(test),
      ),
    ),
    canCollect(test) && linkButton("plain", `collect-${test.id}`, label, address("collect", test.id), about),
  );
}

function earlier(tests) {
  const latest = (test) => test.change?.madeAt ?? Date.parse(test.collected_at ?? test.assigned_at);
  return h(
    "details.card",
    { id: "earlier" },
    h("summary", { id: "earlier-summary" }, t("tests.earlier", { count: tests.length })),
    h("ul", tests.sort((a, b) => latest(b) - latest(a)).map(earlierTest)),
  );
}

function whatToSay() {
  return h(
    "details.card",
    { id: "say" },
    h("summary", { id: "say-summary" }, t("say.title")),
    h("div.padded", h("blockquote", t("say.script")), h("p.hint", t("say.never"))),
  );
}

export function testsScreen() {
  const { tests, notices } = shownLists();
  const open = tests.filter((test) => test.status === "open");
  const closed = tests.filter((test) => test.status !== "open");
  return h(
    "div",
    h(
      "div.page-head",
      title(t("tests.title")),
      open.length > 0 && h("p.muted", t("tests.to_visit", { count: open.length })),
    ),
    offlineWarning(),
    askPanel(notices),
    open.length
      ? [whatToSay(), byCaseAndPlace(open).map(group)]
      : emptyState("tests", t("tests.none"), t("tests.none_text")),
    closed.length > 0 && earlier(closed),
    h("div.actions.centred", linkButton("plain", "find", t("symptoms.title"), address("symptoms"))),
    h("p.footnote", t("tests.clears_nobody")),
  );
}
