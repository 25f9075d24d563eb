// The worker's own settings, and signing out.

import { address, h, leaveFor, toast } from "../dom.js";
import {
  VERBATIM,
  failureText,
  form,
  input,
  languageField,
  select,
  showErrors,
  submitButton,
} from "../forms.js";
import { offlineWarning } from "../frame.js";
import { offline } from "../offline.js";
import { backTo, banner, button, confirmFirst, linkButton, title } from "../parts.js";
import { forget, openDesk, requestAs, unsentByUser } from "../session.js";
import { load, state, update } from "../store.js";
import { sync, syncAll } from "../sync.js";
import { t } from "../words.js";

const SHORTEST_PASSWORD = 8;

async function signOut() {
  const { user } = state.session;
  await load();
  const count = unsentByUser().get(user);
  // Even with nothing unsent, it takes signal to get the list back.
  const question = count
    ? {
        heading: t("unsent.heading", { count }),
        text: t("unsent.sign_out_text"),
        action: t("unsent.sign_out"),
        style: "danger",
      }
    : {
        heading: t("account.sign_out_question"),
        text: t("account.sign_out_text"),
        action: t("account.sign_out"),
      };
  if (!(await confirmFirst(question))) return;
  await forget(user);
  leaveFor("tests");
  sync();
}

function outbreakField({ outbreak, outbreaks }) {
  async function onchange({ target: { value } }) {
    await update((next) => next.session?.outbreaks.includes(value) && (next.session.outbreak = value));
    syncAll();
  }
  const choices = outbreaks.map((id) => [id, id]);
  return select({ outbreak }, "outbreak", { label: t("account.outbreak"), choices, onchange });
}

export function accountScreen() {
  const { session } = state;
  const areas = session.areas.length
    ? t("account.areas", { areas: session.areas.join(", ") })
    : t("account.all_areas");
  const toDesk = async () => (await openDesk()) || toast(t("failure.no_signal"));
  return h(
    "div.narrow",
    title(t("nav.account")),
    h(
      "div.card.padded",
      h("div.subject", h("h2", h("bdi", session.user)), h("p.muted", areas)),
      session.outbreaks.length > 1 && outbreakField(session),
      languageField(),
    ),
    offlineWarning() ?? banner(offline.state === "ready" ? "good" : "info", t(`offline.${offline.state}`)),
    h(
      "div.actions.stacked",
      session.role !== "worker" && button("plain", "desk", t("account.desk"), toDesk),
      linkButton("plain", "change-password", t("password.title"), address("password")),
      button("plain", "sign-out", t("account.sign_out"), signOut),
    ),
  );
}

export function passwordScreen() {
  const body = { current_password: "", new_password: "" };
  const failure = h("div", { role: "alert" });
  async function submit(element) {
    failure.replaceChildren();
    const tooShort = [...body.new_password].length < SHORTEST_PASSWORD;
    if (showErrors(element, tooShort ? [["new_password", t("password.too_short")]] : [])) return;
    try {
      await requestAs(state.session, "POST", "/auth/password", { body });
    } catch (error) {
      return failure.append(banner("alert", failureText(error)));
    }
    toast(t("password.changed"));
    leaveFor("account");
  }
  const field = (which) =>
    input(body, `${which}_password`, {
      ...VERBATIM,
      label: t(`password.${which}`),
      type: "password",
      maxlength: 256,
      autocomplete: `${which}-password`,
    });
  const fields = form(
    { submit },
    failure,
    field("current"),
    field("new"),
    h("div.actions", submitButton(t("save"))),
  );
  return h("div.narrow", backTo("account"), title(t("password.title")), h("div.card.padded", fields));
}
