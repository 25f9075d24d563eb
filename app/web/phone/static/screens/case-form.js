// Registering a case, listing the contacts of one, and correcting either after the server refused it.

import { uuid } from "../api.js";
import { h, leaveFor, toast } from "../dom.js";
import { draft } from "../drafts.js";
import { form, showErrors, submitButton } from "../forms.js";
import { icon } from "../icons.js";
import { shownLists } from "../lists.js";
import { correct } from "../outbox.js";
import { backTo, button, callLinks, confirmFirst, placeLine, problemBanner, title } from "../parts.js";
import { state } from "../store.js";
import { record, sync } from "../sync.js";
import { t } from "../words.js";
import { caseBody, caseFields, contactBody, contactFields, faults, isBlank } from "./case-fields.js";
import { caseName } from "./cases.js";

const newContact = () => ({ id: uuid() });

function contactList(model, keep) {
  const list = h("div");
  const draw = () => list.replaceChildren(...model.contacts.map(card));
  const more = button("plain", "add-contact", [icon("plus"), t("form.add_contact")], () => {
    model.contacts.push(newContact());
    list
      .appendChild(card(model.contacts.at(-1), model.contacts.length - 1))
      .querySelector("input")
      .focus();
  });

  async function remove(contact, label) {
    const question = {
      heading: t("form.remove_contact", { name: contact.name || label }),
      text: t("form.lost"),
    };
    if (
      !isBlank(contact) &&
      !(await confirmFirst({ ...question, action: t("form.remove"), style: "danger" }))
    )
      return;
    model.contacts = model.contacts.filter((other) => other !== contact);
    keep();
    draw();
    more.focus();
  }

  function card(contact, place) {
    const label = t("form.contact", { number: place + 1 });
    const removal = button("quiet.corner", null, t("form.remove"), () => remove(contact, label));
    return h("fieldset.card.padded", h("legend", label), contactFields(contact, place), removal);
  }

  draw();
  return [
    h("h2.section", t("form.contacts")),
    h("p.hint", t("form.contacts_hint")),
    list,
    h("div.actions", more),
  ];
}

function knownAreas() {
  const { tests, cases } = shownLists();
  const { areas } = state.session;
  const names = new Set(areas.length ? areas : [...cases, ...tests].map((one) => one.area).filter(Boolean));
  return h(
    "datalist",
    { id: "areas" },
    [...names].map((value) => h("option", { value })),
  );
}

/** `save` gets the body of the request. `extra` is one more button. */
function caseForm(model, kept, save, extra) {
  const keep = () => kept.save(model);
  async function submit(element) {
    if (showErrors(element, faults(element, model))) return;
    const contacts = model.contacts.filter((one) => !isBlank(one)).map((one) => contactBody(one, model.area));
    if (!model.isNew && !contacts.length) return toast(t("form.contact_needed"));
    await save(model.isNew ? { ...caseBody(model), contacts } : contacts);
    kept.drop();
  }
  const subject = model.isNew
    ? h("fieldset.card.padded", h("legend", t("form.case")), caseFields(model))
    : h("div.card.padded", h("h2", h("bdi", caseName(model))), placeLine(model.area), callLinks(model.phone));
  const element = form(
    { submit, oninput: keep },
    subject,
    contactList(model, keep),
    knownAreas(),
    h("div.actions.closing", submitButton(t("save")), extra),
  );
  // A phone's keyboard sends Enter to move on, which must not save half a list.
  element.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !event.target.matches("input")) return;
    event.preventDefault();
    const controls = [...element.querySelectorAll("input, select, #add-contact")];
    controls[controls.indexOf(event.target) + 1].focus();
  });
  return element;
}

function discardButton(kept) {
  return button("quiet", null, t("form.discard"), async () => {
    const question = {
      heading: t("form.discard_question"),
      text: t("form.lost"),
      action: t("outbox.discard"),
    };
    if (kept.read() && !(await confirmFirst({ ...question, style: "danger" }))) return;
    kept.drop();
    leaveFor("cases");
  });
}

async function finish(kind, model, body) {
  const name = caseName({ id: model.id, name: model.name?.trim() });
  await record(kind, model.id, body, name);
  toast(t("saved", { name }));
  leaveFor("cases");
}

export function newCaseScreen() {
  const kept = draft("case", "");
  const { areas } = state.session;
  const area = areas.length === 1 ? areas[0] : "";
  const model = kept.read() ?? { id: uuid(), isNew: true, area, contacts: [newContact()] };
  const fields = caseForm(model, kept, (body) => finish("case", model, body), discardButton(kept));
  return h("div.medium", backTo("cases"), title(t("cases.register")), fields);
}

export function interviewScreen(id) {
  const kept = draft("case", id);
  const known = shownLists().cases.find((one) => one.id === id);
  const fresh = known && {
    id,
    name: known.name,
    phone: known.phone,
    area: known.area,
    contacts: [newContact()],
  };
  const model = kept.read() ?? fresh;
  if (!model) return null;

  async function namedNobody() {
    if (!model.contacts.every(isBlank)) return toast(t("form.has_contacts"));
    const question = {
      heading: t("confirm.no_contacts", { name: caseName(model) }),
      text: t("confirm.no_contacts_text"),
    };
    if (!(await confirmFirst({ ...question, action: t("form.no_contacts") }))) return;
    await finish("no_contacts", model, { no_contacts: true });
    kept.drop();
  }

  const isFirst = known?.stage === "awaiting_contacts";
  const extra = [isFirst && button("plain", null, t("form.no_contacts"), namedNobody), discardButton(kept)];
  const fields = caseForm(model, kept, (body) => finish("contacts", model, body), extra);
  return h(
    "div.medium",
    backTo("cases"),
    title(t(isFirst ? "cases.interview" : "cases.add_contacts")),
    fields,
  );
}

export function correctCaseScreen(change) {
  const { key, kind, id, body, label, problem } = change;
  const kept = draft("correction", key);
  const sent = kind === "case" ? { ...body, isNew: true } : { id, name: label, contacts: body };
  // A copy, since the fields write into it.
  const model = kept.read() ?? JSON.parse(JSON.stringify(sent));
  const fields = caseForm(model, kept, async (corrected) => {
    await correct(change, corrected, corrected.name);
    sync();
    leaveFor("outbox");
  });
  const paths = (problem.errors ?? [problem]).map(({ field = "" }) => field.replace(/^\[/, "contacts["));
  showErrors(
    fields,
    paths.map((path) => [path, t(path.endsWith("_on") ? "error.date" : "error.refused")]),
  );
  return h("div.medium", backTo("outbox"), title(t("outbox.correct")), problemBanner(problem), fields);
}
