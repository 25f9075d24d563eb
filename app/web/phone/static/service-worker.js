// Keeps one whole release of the app on the phone. The server puts RELEASE above this line.
// Answers of the API never pass through here, so no cache holds personal details.

const PREFIX = "nexttest-";
const CACHE = PREFIX + RELEASE.name;

async function keepRelease() {
  // With `integrity`, neither a Wi-Fi sign-in page nor a file of another release can be kept by mistake.
  const requests = Object.entries(RELEASE.files).map(
    ([address, integrity]) => new Request(address, { integrity, cache: "no-cache" }),
  );
  await (await caches.open(CACHE)).addAll(requests);
}

async function dropOtherReleases() {
  const others = (await caches.keys()).filter((name) => name.startsWith(PREFIX) && name !== CACHE);
  await Promise.all(others.map((name) => caches.delete(name)));
  await self.clients.claim();
}

async function answer(request, address) {
  return (await caches.match(address, { cacheName: CACHE, ignoreVary: true })) ?? fetch(request);
}

self.addEventListener("install", (event) => event.waitUntil(keepRelease()));
self.addEventListener("activate", (event) => event.waitUntil(dropOtherReleases()));
self.addEventListener("message", () => self.skipWaiting());
self.addEventListener("fetch", (event) => {
  const { origin, pathname } = new URL(event.request.url);
  if (event.request.method === "GET" && origin === self.location.origin && pathname in RELEASE.files) {
    event.respondWith(answer(event.request, pathname));
  }
});
