// Signing in and out, and requests under a sign-in.

import { NoAnswer, Refusal, request } from "./api.js";
import { caseDraftUsers, dropDraftsOf } from "./drafts.js";
import { state, update } from "./store.js";

const EXPIRY_MARGIN_MS = 60_000;

/** The sign-in is over. Its changes stay in the outbox. */
export class SignInOver extends Error {}

function clear(next) {
  Object.assign(next, { session: null, lists: {}, ended: null });
}

/**
 * After a sign-in has merely run out, the worker may be in the field with too little signal to renew it,
 * and keeps the list. One that ends early was revoked, as for a lost phone, and the list goes.
 */
function end(next, token) {
  const { session } = next;
  if (session?.token !== token) return;
  if (Date.now() > session.expiresAt - EXPIRY_MARGIN_MS) {
    session.token = null;
  } else {
    clear(next);
    next.ended = session.user;
  }
}

export async function requestAs({ token }, method, path, options) {
  if (!token) throw new SignInOver();
  try {
    return await request(method, path, { ...options, token });
  } catch (error) {
    if (error.problem?.status !== 401) throw error;
    await update((next) => end(next, token));
    throw new SignInOver();
  }
}

/** Follows the account as the server has it, and drops the lists of outbreaks that it has left. */
export function adopt(next, { username, role, areas, outbreaks }) {
  const outbreak = outbreaks.includes(next.session.outbreak) ? next.session.outbreak : outbreaks[0];
  Object.assign(next.session, { user: username, role, areas, outbreaks, outbreak });
  next.lists = Object.fromEntries(Object.entries(next.lists).filter(([id]) => outbreaks.includes(id)));
}

export async function signIn(username, password) {
  const form = { username, password };
  const granted = await request("POST", "/auth/token", { form, expects: "access_token" });
  const token = granted.access_token;
  const account = await request("GET", "/auth/me", { token, expects: "username" });
  if (account.role === "lab") {
    await request("DELETE", "/auth/token", { token });
    throw new Refusal({ code: "lab_account" });
  }
  await update((next) => {
    if (next.session?.token) next.toRevoke.push(next.session.token);
    if (next.session?.user !== account.username) clear(next);
    next.session = { ...next.session, token, expiresAt: Date.now() + granted.expires_in * 1000 };
    adopt(next, account);
  });
  // Asks the browser not to clear the outbox when the phone runs short of space.
  navigator.storage?.persist?.();
}

/** How many changes and unfinished forms each user has on this phone. */
export function unsentByUser() {
  const counts = new Map();
  for (const user of [...state.outbox.map((change) => change.user), ...caseDraftUsers()]) {
    counts.set(user, (counts.get(user) ?? 0) + 1);
  }
  return counts;
}

/** Removes all that the phone holds of this user, unsent changes too. Needs no signal. */
export async function forget(user) {
  dropDraftsOf(user);
  await update((next) => {
    next.outbox = next.outbox.filter((change) => change.user !== user);
    if (next.session?.user === user && next.session.token) next.toRevoke.push(next.session.token);
    if (next.session?.user === user || next.ended === user) clear(next);
  });
}

export async function revokeOldTokens() {
  for (const token of state.toRevoke) {
    try {
      await request("DELETE", "/auth/token", { token });
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (error.problem.status !== 401) continue;
    }
    await update((next) => (next.toRevoke = next.toRevoke.filter((other) => other !== token)));
  }
}

/** Whether the browser is now on its way to the desk. */
export async function openDesk() {
  try {
    await requestAs(state.session, "POST", "/desk/session");
  } catch (error) {
    if ([NoAnswer, Refusal, SignInOver].some((kind) => error instanceof kind)) return false;
    throw error;
  }
  // Signing out at the desk cannot reach what is held here, so only lists with work in them stay.
  const hasWork = ([, lists]) => lists.tests.some((test) => test.status === "open");
  await update((next) => (next.lists = Object.fromEntries(Object.entries(next.lists).filter(hasWork))));
  location.replace("/desk");
  return true;
}

/** Supervisors and admins start at the desk, unless they asked for the work list or have work to send. */
export function belongsAtDesk() {
  const { session } = state;
  const wantsList = new URLSearchParams(location.search).has("work");
  return Boolean(session) && session.role !== "worker" && !wantsList && !unsentByUser().has(session.user);
}
