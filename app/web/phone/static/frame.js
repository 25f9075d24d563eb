// What surrounds every screen: the bar with its tabs, and the banners.

import { address, h } from "./dom.js";
import { icon } from "./icons.js";
import { dismissNotice, shownLists } from "./lists.js";
import { offline, takeNewRelease } from "./offline.js";
import { ownChanges } from "./outbox.js";
import { banner, button, linkButton } from "./parts.js";
import { state } from "./store.js";
import { link } from "./sync.js";
import { hasWords, t } from "./words.js";

const TABS = ["tests", "cases", "outbox", "account"];

const refusedChanges = () => ownChanges().filter((change) => change.problem);

function status() {
  const count = ownChanges().length;
  const tone = refusedChanges().length ? "alert" : count ? "caution" : "sent";
  const parts = count ? [icon("outbox"), t("bar.unsent", { count })] : [icon("check"), t("bar.all_sent")];
  return h(`a.status.${tone}`, { id: "status", href: address("outbox") }, parts);
}

function tab(name, current) {
  const attributes = { id: `tab-${name}`, href: address(name), "aria-current": name === current && "page" };
  return h("a", attributes, icon(name), t(`nav.${name}`));
}

export function bar(currentTab) {
  const logo = h("img", { src: "/app/icon.svg", alt: "", width: 32, height: 32 });
  if (!currentTab) return h("div.inner", h("div.wordmark", logo, h("b", "nexttest")));
  const { outbreak, outbreaks } = state.session;
  const name = h("div", h("b", "nexttest"), outbreaks.length > 1 && h("small", h("bdi", outbreak)));
  const tabs = h(
    "nav",
    TABS.map((one) => tab(one, currentTab)),
  );
  return h("div.inner", h("div.wordmark", logo, name), tabs, status());
}

export function notice({ key, kind, shortfall, values }) {
  const cause = `shortfall.${shortfall}`;
  const text = [t(`notice.${kind}`, values), hasWords(cause) && ` ${t(cause)}`];
  const dismiss = button("quiet", `dismiss-${key}`, t("dismiss"), () => dismissNotice(key));
  return banner(kind === "shortfall" ? "info" : "caution", text, dismiss);
}

export function banners(currentTab) {
  const update = offline.newRelease && button("quiet", "update", t("release.take"), takeNewRelease);
  const release = update && banner("info", t("release.ready"), update);
  if (!currentTab) return release;
  const refused = currentTab === "outbox" ? 0 : refusedChanges().length;
  const signIn = linkButton("quiet", "renew", t("sign_in.submit"), address("sign-in"));
  const review = linkButton("quiet", "review", t("outbox.review"), address("outbox"));
  return [
    !state.session.token && banner("caution", t("session.expired"), signIn, "lock"),
    link.trouble && banner("neutral", t(`trouble.${link.trouble}`), null, "no_signal"),
    refused > 0 && banner("alert", t("outbox.refused", { count: refused }), review),
    shownLists()
      .notices.filter(({ kind }) => kind !== "shortfall")
      .map(notice),
    release,
  ];
}

/** Null while the app works without signal, or is about to. */
export function offlineWarning() {
  return ["needs_https", "failed"].includes(offline.state)
    ? banner("info", t(`offline.${offline.state}`))
    : null;
}
