// Recording a sample, and correcting one that is still in the outbox.

import { h, leaveFor, toast } from "../dom.js";
import { draft } from "../drafts.js";
import { VERBATIM, checkbox, form, input, showErrors, submitButton } from "../forms.js";
import { shownLists } from "../lists.js";
import { correct } from "../outbox.js";
import { backTo, nameOf, placeLine, problemBanner, title } from "../parts.js";
import { record, sync } from "../sync.js";
import { plainDigits, t } from "../words.js";

const COLLECTABLE = ["open", "lapsed", "cancelled", "released", "unreachable", "refused"];

export function canCollect(test) {
  return COLLECTABLE.includes(test.status) || (test.status === "collected" && !test.sample_id);
}

/** Caught here, a label used twice can be put right at the door, with no signal. */
function fault(testId, sampleId, hasNone) {
  if (!sampleId) return hasNone ? null : t("collect.id_needed");
  const other = shownLists().tests.find((test) => test.sample_id === sampleId && test.id !== testId);
  return other && t("collect.id_used", { name: nameOf(other) });
}

function sampleForm(testId, kept, start, save) {
  const model = kept.read() ?? start;
  async function submit(element) {
    // Scanners that act as keyboards can add control characters.
    const sampleId = plainDigits(model.sample_id ?? "")
      .replace(/\p{Cc}/gu, "")
      .trim();
    const message = fault(testId, sampleId, model.no_id);
    if (showErrors(element, message ? [["sample_id", message]] : [])) return;
    await save(sampleId || null);
    kept.drop();
  }
  const attributes = { ...VERBATIM, maxlength: 128, autofocus: true, enterkeyhint: "done" };
  return form(
    { submit, oninput: () => kept.save(model) },
    input(model, "sample_id", { label: t("collect.sample_id"), hint: t("collect.hint"), ...attributes }),
    checkbox(model, "no_id", { label: t("collect.no_id") }),
    h("div.actions", submitButton(t("save"))),
  );
}

export function collectScreen(id) {
  const test = shownLists().tests.find((one) => one.id === id);
  if (!test || !canCollect(test)) return null;
  const name = nameOf(test);
  async function save(sample_id) {
    await record(
      "outcome",
      id,
      { status: "collected", sample_id, collected_at: new Date().toISOString() },
      name,
    );
    toast(t("saved", { name }));
    leaveFor("tests");
  }
  return h(
    "div.narrow",
    backTo("tests"),
    title(t("collect.title")),
    h(
      "div.card.padded",
      h("div.subject", h("h2", h("bdi", name)), placeLine(test.address)),
      sampleForm(id, draft("sample", id), {}, save),
    ),
  );
}

export function correctSampleScreen(change) {
  const { key, id, body, label, problem } = change;
  async function save(sample_id) {
    await correct(change, { ...body, sample_id });
    sync();
    leaveFor("outbox");
  }
  const fields = sampleForm(id, draft("correction", key), { sample_id: body.sample_id }, save);
  return h(
    "div.narrow",
    backTo("outbox"),
    title(t("collect.title")),
    problem && problemBanner(problem),
    h("div.card.padded", h("div.subject", h("h2", h("bdi", label))), fields),
  );
}
