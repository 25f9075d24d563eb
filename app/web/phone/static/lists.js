// The worker's tests and cases: as the server last gave them, and as they look with unsent changes.

import { KINDS } from "./changes.js";
import { adopt, requestAs } from "./session.js";
import { load, state, update } from "./store.js";

const EARLIER_TESTS = 100;
const RECENT_CASES = 30;
const WAITING_CASES = 200;
const LARGEST_PAGE = 1000;
const FRESH_FOR_MS = 5 * 60 * 1000;
const SHORTFALL_FOR_MS = 60 * 60 * 1000;

const blank = () => ({ tests: [], cases: [], moreCases: false, notices: [], fetchedAt: null });
const distinct = (items) => [...new Map(items.map((item) => [item.id, item])).values()];

/** The stored lists of an outbreak, to be edited inside `update`. */
export function storedLists(next, outbreak) {
  if (!Object.hasOwn(next.lists, outbreak)) next.lists = { ...next.lists, [outbreak]: blank() };
  return next.lists[outbreak];
}

export function shownLists() {
  const { user, outbreak } = state.session;
  const stored = storedLists({ ...state }, outbreak);
  const lists = { ...stored, tests: [...stored.tests], cases: [...stored.cases] };
  for (const change of state.outbox) {
    if (change.user === user && change.outbreak === outbreak) KINDS[change.kind].waiting(lists, change);
  }
  return lists;
}

export const listsAreOld = () => Math.abs(Date.now() - shownLists().fetchedAt) > FRESH_FOR_MS;

export function dismissNotice(key) {
  const { outbreak } = state.session;
  return update((next) => {
    const lists = storedLists(next, outbreak);
    lists.notices = lists.notices.filter((notice) => notice.key !== key);
  });
}

async function fetchLists(session) {
  const get = (path, expects, query) =>
    requestAs(session, "GET", path, { expects, query: { outbreak: session.outbreak, ...query } });
  const [{ assignments: open }, waiting, recent] = await Promise.all([
    get("/next-tests", "assignments"),
    get("/cases", "items", { stage: "awaiting_contacts", status: "active", limit: WAITING_CASES }),
    get("/cases", "items", { status: "active", limit: RECENT_CASES }),
  ]);
  // Earlier tests are kept too: a sample may be in the bag of a worker whose reservation has run out.
  const limit = Math.min(open.length + EARLIER_TESTS, LARGEST_PAGE);
  const latest = await get("/assignments", "items", { worker: session.user, limit });
  return {
    tests: distinct([...open, ...latest.items]),
    cases: distinct([...waiting.items, ...recent.items]).reverse(),
    moreCases: waiting.next_cursor !== null,
    fetchedAt: Date.now(),
  };
}

/** Nobody leaves the list without a word. */
function noteTakenBack(lists, fresh, outbox) {
  const stillOwn = new Set(fresh.filter((test) => test.status === "open").map((test) => test.contact_id));
  const gone = fresh.filter((test) => ["lapsed", "cancelled"].includes(test.status));
  const wasOpen = (id) => lists.tests.some((test) => test.id === id && test.status === "open");
  const reported = (id) => outbox.some((change) => change.id === id);
  const lost = gone.filter(({ id, contact_id }) => wasOpen(id) && !reported(id) && !stillOwn.has(contact_id));
  const earlier = lists.notices.find((notice) => notice.kind === "taken_back");
  if (earlier) earlier.values.count += lost.length;
  else if (lost.length)
    lists.notices.push({ key: lost[0].id, kind: "taken_back", values: { count: lost.length } });
}

/** Whether the lists were stored. They are not if a change was confirmed while they were on their way. */
export async function refreshLists() {
  const { token } = state.session;
  const account = await requestAs({ token }, "GET", "/auth/me", { expects: "username" });
  await update((next) => next.session?.token === token && adopt(next, account));
  const { session, confirmed } = await load();
  if (session?.token !== token) return false;
  const fresh = await fetchLists(session);
  let stored = false;
  await update((next) => {
    stored = next.session?.token === token && next.confirmed === confirmed;
    if (!stored) return;
    const lists = storedLists(next, session.outbreak);
    noteTakenBack(lists, fresh.tests, next.outbox);
    // "Capacity is used up" must not greet the worker next morning.
    const isStale = ({ kind, at }) => kind === "shortfall" && Date.now() - at > SHORTFALL_FOR_MS;
    Object.assign(lists, fresh, { notices: lists.notices.filter((notice) => !isStale(notice)) });
  });
  return stored;
}
