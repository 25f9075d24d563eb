// Keeps one whole release of the app on the phone. The server puts RELEASE above this line.
// Answers of the API never pass through here, so no cache holds personal details.

const PREFIX = "nexttest-";
const CACHE = PREFIX + RELEASE.name;

async function keepRelease() {
  const kept = await caches.open(CACHE);
  // With `integrity`, neither a Wi-Fi sign-in page nor a file of another release can be kept by mistake.
  const keepAll = (cache) =>
    kept.addAll(
      Object.entries(RELEASE.files).map(([address, integrity]) => new Request(address, { integrity, cache })),
    );
  // On a first visit the page has just fetched these files, and asking about each again would cost data.
  if (self.registration.active) await keepAll("no-cache");
  else await keepAll("force-cache").catch(() => keepAll("no-cache"));
}

async function dropOlderReleases() {
  // The names come oldest first. A later one may be a release that is arriving at this moment.
  const names = await caches.keys();
  const older = names.slice(0, names.indexOf(CACHE)).filter((name) => name.startsWith(PREFIX));
  await Promise.all(older.map((name) => caches.delete(name)));
  await self.clients.claim();
}

async function answer(request, address) {
  return (await caches.match(address, { cacheName: CACHE, ignoreVary: true })) ?? fetch(request);
}

self.addEventListener("install", (event) => event.waitUntil(keepRelease()));
self.addEventListener("activate", (event) => event.waitUntil(dropOlderReleases()));
self.addEventListener("message", () => self.skipWaiting());
self.addEventListener("fetch", (event) => {
  const { origin, pathname } = new URL(event.request.url);
  if (event.request.method === "GET" && origin === self.location.origin && pathname in RELEASE.files) {
    event.respondWith(answer(event.request, pathname));
  }
});
