// What the phone holds, as one record in IndexedDB. A change reads and writes it in one transaction,
// so it happens whole or not at all, and two tabs cannot undo each other.
// Phones keep this record across releases: a new release must still read every older shape.

const STORE = "phone";
const KEY = "state";

const blank = () => ({
  // { user, role, areas, outbreaks, outbreak, token, expiresAt }. An expired one has no token.
  session: null,
  // The user whose sign-in was ended from elsewhere.
  ended: null,
  // By outbreak: { tests, cases, moreCases, notices, fetchedAt }, as the server last gave them.
  lists: {},
  // Changes that the server has not confirmed, oldest first, of every user of this phone.
  outbox: [],
  // Counts confirmed changes, so that a list fetched before one is not stored after it.
  confirmed: 0,
  // Tokens of sign-outs that the server has not heard of yet.
  toRevoke: [],
});

const listeners = [];
const otherTabs = self.BroadcastChannel && new BroadcastChannel("nexttest");
let connection = null;

export let state = blank();

export const onChange = (listener) => listeners.push(listener);
export const announce = () => listeners.forEach((listener) => listener());

function connect() {
  return new Promise((resolve, reject) => {
    const opening = indexedDB.open("nexttest", 1);
    opening.onupgradeneeded = () => opening.result.createObjectStore(STORE);
    opening.onerror = () => reject(opening.error);
    opening.onsuccess = () => resolve(opening.result);
  });
}

async function begin(mode) {
  const open = () => connection.transaction(STORE, mode, { durability: "strict" });
  try {
    return open();
  } catch {
    // There is no connection at first, and a browser may close that of a page in the background.
    connection = await connect();
    return open();
  }
}

async function transact(change) {
  const transaction = await begin(change ? "readwrite" : "readonly");
  const reading = transaction.objectStore(STORE).get(KEY);
  let next;
  reading.onsuccess = () => {
    next = { ...blank(), ...reading.result };
    if (!change) return;
    change(next);
    transaction.objectStore(STORE).put(next, KEY);
  };
  await new Promise((resolve, reject) => {
    transaction.oncomplete = resolve;
    transaction.onabort = () => reject(transaction.error);
  });
  state = next;
  announce();
  return next;
}

export const load = () => transact(null);

/** `change` edits the state in place. Once this resolves, the change is on the phone's disk. */
export async function update(change) {
  await transact(change);
  otherTabs?.postMessage("changed");
}

otherTabs?.addEventListener("message", load);
