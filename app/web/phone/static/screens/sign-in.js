import { h, leaveFor } from "../dom.js";
import { VERBATIM, failureText, form, input, languageField, showErrors, submitButton } from "../forms.js";
import { backTo, banner, button, confirmFirst, title } from "../parts.js";
import { belongsAtDesk, forget, openDesk, signIn, unsentByUser } from "../session.js";
import { state } from "../store.js";
import { syncAll } from "../sync.js";
import { t } from "../words.js";

function leftBehind([user, count]) {
  async function remove() {
    const question = { heading: t("unsent.heading", { count }), text: t("unsent.delete_text", { user }) };
    if (!(await confirmFirst({ ...question, action: t("unsent.delete"), style: "danger" }))) return;
    await forget(user);
    element.remove();
  }
  const text = t("sign_in.unsent", { user, count });
  const element = banner("caution", text, button("quiet", null, t("unsent.delete"), remove), "outbox");
  return element;
}

export function signInScreen() {
  const known = state.session?.user ?? state.ended;
  const model = { username: known };
  const failure = h("div", { role: "alert" });

  async function submit(element) {
    failure.replaceChildren();
    const missing = ["username", "password"].filter((name) => !model[name]?.trim());
    if (
      showErrors(
        element,
        missing.map((name) => [name, t("error.required")]),
      )
    )
      return;
    try {
      await signIn(model.username, model.password);
    } catch (error) {
      return failure.append(banner("alert", failureText(error)));
    }
    leaveFor("tests");
    if (!(belongsAtDesk() && (await openDesk()))) syncAll();
  }

  const field = (name, attributes) =>
    input(model, name, { label: t(`sign_in.${name}`), maxlength: 256, ...attributes });
  return h(
    "div.narrow.sign-in",
    state.session && !belongsAtDesk() && backTo("tests"),
    title(t("sign_in.title")),
    h("p.lead", t("sign_in.lead")),
    known && banner("info", t("sign_in.ended")),
    [...unsentByUser()].map(leftBehind),
    h(
      "div.card.padded",
      form(
        { submit },
        failure,
        field("username", { ...VERBATIM, autocomplete: "username" }),
        field("password", { ...VERBATIM, type: "password", autocomplete: "current-password" }),
        h("div.actions", submitButton(t("sign_in.submit"))),
      ),
      h("p.hint", t("sign_in.forgot")),
    ),
    languageField(),
  );
}
