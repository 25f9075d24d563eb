// The page's side of the service worker: use without signal, and new releases.

import { announce } from "./store.js";

const LOOK_EVERY_MS = 60 * 60 * 1000;

// `state` is preparing, ready, needs_https or failed.
export const offline = { state: "preparing", newRelease: null };

function note(changes) {
  Object.assign(offline, changes);
  announce();
}

export function takeNewRelease() {
  offline.newRelease.postMessage("take over");
}

function follow(registration) {
  const worker = registration.installing;
  worker?.addEventListener("statechange", () => {
    if (worker.state === "activated") note({ state: "ready" });
    if (worker.state === "installed" && registration.active) note({ newRelease: worker });
    if (worker.state === "redundant" && !registration.active) note({ state: "failed" });
  });
}

async function register() {
  const workers = navigator.serviceWorker;
  try {
    const registration = await workers.register("/app/service-worker.js", { scope: "/" });
    registration.onupdatefound = () => follow(registration);
    follow(registration);
    if (registration.active) note({ state: "ready", newRelease: registration.waiting });
    if (!registration.installing) await registration.update();
  } catch {
    // With no signal the look for a new release fails, and the one on the phone goes on working.
    if (!workers.controller) note({ state: "failed" });
  }
}

export async function prepareOffline() {
  const workers = navigator.serviceWorker;
  if (!workers) return note({ state: isSecureContext ? "failed" : "needs_https" });
  let controlled = Boolean(workers.controller);
  if (controlled) note({ state: "ready" });
  workers.addEventListener("controllerchange", () => {
    if (controlled || offline.newRelease) location.reload();
    controlled = true;
  });
  addEventListener("online", register);
  setInterval(register, LOOK_EVERY_MS);
  // A release that arrived last time is taken now, before any work has begun.
  (await workers.getRegistration().catch(() => null))?.waiting?.postMessage("take over");
  await register();
}
