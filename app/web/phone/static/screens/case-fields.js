// The fields of a case and of its contacts. A field's id is its path in the request, as in the server's errors.

import { h } from "../dom.js";
import { checkbox, input, select } from "../forms.js";
import { plainDigits, t } from "../words.js";

const RISKS = ["high", "medium", "low"];
const SETTINGS = ["household", "work", "school", "healthcare", "travel", "community", "other"];
const OLDEST = 130;
const EARLIEST_DAY = "1900-01-01";

const CASE_FIELDS = ["name", "phone", "area", "confirmed_on"];
const CONTACT_FIELDS = [
  "name",
  "phone",
  "address",
  "area",
  "age",
  "risk",
  "setting",
  "last_exposure_on",
  "must_test",
];

function today() {
  const now = new Date();
  return new Date(now - now.getTimezoneOffset() * 60_000).toISOString().slice(0, 10);
}

function fieldsOf(model, prefix) {
  const usual = (name) => ({ id: prefix + name, label: t(`field.${name}`) });
  const text = (name, attributes) => input(model, name, { ...usual(name), maxlength: 200, ...attributes });
  return {
    text,
    name: () => text("name", { autocapitalize: "words", spellcheck: "false" }),
    phone: () => text("phone", { type: "tel", maxlength: 64, dir: "ltr" }),
    date: (name) => input(model, name, { ...usual(name), type: "date", min: EARLIEST_DAY, max: today() }),
    check: (name) => checkbox(model, name, usual(name)),
    choice(name, values) {
      const choices = [["", t("field.unknown")], ...values.map((value) => [value, t(`${name}.${value}`)])];
      return select(model, name, { ...usual(name), choices });
    },
  };
}

export function caseFields(model) {
  const field = fieldsOf(model, "");
  return h(
    "div.fields",
    field.name(),
    field.phone(),
    field.text("area", { list: "areas" }),
    field.date("confirmed_on"),
  );
}

export function contactFields(model, place) {
  const field = fieldsOf(model, `contacts[${place}].`);
  return [
    h(
      "div.fields",
      field.name(),
      field.phone(),
      field.text("address", { maxlength: 500 }),
      field.text("area", { list: "areas", placeholder: t("field.same_area") }),
      h("div.pair", field.text("age", { inputmode: "numeric", maxlength: 3 }), field.choice("risk", RISKS)),
      field.choice("setting", SETTINGS),
      field.date("last_exposure_on"),
    ),
    field.check("must_test"),
  ];
}

function filled(model, names) {
  const tidy = (value) => (typeof value === "string" ? value.trim() : value);
  const given = Object.fromEntries(
    names.map((name) => [name, tidy(model[name])]).filter(([, value]) => value || value === 0),
  );
  return given.phone ? { ...given, phone: plainDigits(given.phone) } : given;
}

export const isBlank = (contact) => !Object.keys(filled(contact, CONTACT_FIELDS)).length;

export const caseBody = (model) => ({ id: model.id, ...filled(model, CASE_FIELDS) });

export function contactBody(contact, caseArea) {
  const { age, ...rest } = filled(contact, CONTACT_FIELDS);
  const body = { id: contact.id, area: caseArea?.trim() || undefined, ...rest };
  return age === undefined ? body : { ...body, age: Number(plainDigits(String(age))) };
}

/** Pairs of a field's id and what is wrong with it. */
export function faults(element, model) {
  const found = [];
  const unnamed = (one) => !one.name?.trim() && !one.phone?.trim();
  if (model.isNew && unnamed(model)) found.push(["name", t("error.name_or_phone")]);
  model.contacts.forEach((contact, place) => {
    if (isBlank(contact)) return;
    const { age = 0 } = contactBody(contact);
    if (unnamed(contact)) found.push([`contacts[${place}].name`, t("error.name_or_phone")]);
    if (!(Number.isInteger(age) && age >= 0 && age <= OLDEST))
      found.push([`contacts[${place}].age`, t("error.age")]);
  });
  for (const date of element.querySelectorAll("[type=date]")) {
    // The form may have been open since yesterday.
    date.max = today();
    if (!date.validity.valid) found.push([date.id, t("error.date")]);
  }
  return found;
}
