// Each kind of change: its request, how it looks in the lists while it waits, and what its answer does.
// A change is { key, kind, id, body, label, user, outbreak, madeAt, problem }.

const path = (...parts) => `/${parts.map(encodeURIComponent).join("/")}`;

function put(items, item) {
  const place = items.findIndex((other) => other.id === item.id);
  items[place < 0 ? items.length : place] = item;
}

function edit(items, matches, changed) {
  items.forEach((item, place) => {
    if (matches(item)) items[place] = { ...item, ...changed(item) };
  });
}

function flag(lists, { id }) {
  edit(
    lists.tests,
    (test) => test.contact_id === id,
    () => ({ must_test: true }),
  );
}

function interviewed(lists, change, added) {
  const changed = (one) => ({ stage: "queued", listed: one.listed + added, change });
  edit(lists.cases, (one) => one.id === change.id, changed);
}

function keepCase(lists, change, answer) {
  // The answer has no name if a colleague's interview came first.
  put(lists.cases, { ...answer, name: answer.name ?? change.label });
}

// Changes with the same `subject` and id are sent strictly in order. Others may pass one that was refused.
export const KINDS = {
  ask: {
    subject: "ask",
    request: () => ["POST", "/next-tests", "assignments"],
    waiting() {},
    confirmed(lists, change, { assignments, shortfall }) {
      assignments.forEach((test) => put(lists.tests, test));
      lists.notices = lists.notices.filter((notice) => notice.kind !== "shortfall");
      const values = { got: assignments.length, asked: change.body.count };
      if (shortfall)
        lists.notices.push({ key: change.key, kind: "shortfall", shortfall, values, at: Date.now() });
      // People whose earlier reservation ran out may be among the new ones.
      lists.fetchedAt = null;
    },
  },
  outcome: {
    subject: "test",
    request: ({ id }) => ["PATCH", path("assignments", id), "contact_id"],
    waiting(lists, change) {
      edit(
        lists.tests,
        (test) => test.id === change.id,
        () => ({ ...change.body, change }),
      );
    },
    confirmed(lists, change, test) {
      put(lists.tests, test);
      if (!test.late) return;
      // After days without signal there may be dozens, so they share one notice.
      const earlier = lists.notices.find((notice) => notice.kind === "late");
      if (earlier) earlier.values.names += `, ${change.label}`;
      else lists.notices.push({ key: change.key, kind: "late", values: { names: change.label } });
    },
  },
  symptoms: {
    subject: "contact",
    request: ({ id }) => ["PATCH", path("contacts", id), "must_test"],
    waiting: flag,
    confirmed: flag,
  },
  case: {
    subject: "case",
    request: () => ["POST", "/cases", "stage"],
    waiting(lists, change) {
      const { contacts, ...details } = change.body;
      const stage = contacts.length ? "queued" : "awaiting_contacts";
      put(lists.cases, { ...details, status: "active", stage, listed: contacts.length, change });
    },
    confirmed: keepCase,
  },
  contacts: {
    subject: "case",
    request: ({ id }) => ["POST", path("cases", id, "contacts"), "stage"],
    waiting: (lists, change) => interviewed(lists, change, change.body.length),
    confirmed: keepCase,
  },
  no_contacts: {
    subject: "case",
    request: ({ id }) => ["PATCH", path("cases", id), "stage"],
    waiting: (lists, change) => interviewed(lists, change, 0),
    confirmed: keepCase,
  },
};
