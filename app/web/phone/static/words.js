// The chosen language: its sentences, dates and direction.

const PREFERENCE = "language";
const FALLBACK = "en";
// Arabic-Indic, Urdu and Devanagari. Each block of ten starts at its zero.
const ZEROS = [0x660, 0x6f0, 0x966];

export const words = { code: FALLBACK, languages: {}, messages: {} };

async function fetchJson(address) {
  const response = await fetch(address);
  if (!response.ok) throw new Error(`${address} answered ${response.status}`);
  return response.json();
}

async function use(code) {
  Object.assign(words, await fetchJson(`/app/catalogues/${code}.json`), { code });
  Object.assign(document.documentElement, { lang: code, dir: words.direction });
}

export async function chooseLanguage(code) {
  await use(code);
  localStorage.setItem(PREFERENCE, code);
}

export async function loadWords() {
  words.languages = await fetchJson("/app/languages.json");
  const wished = navigator.languages.flatMap((code) => [code, code.split("-")[0]]);
  let chosen = null;
  try {
    chosen = localStorage.getItem(PREFERENCE);
  } catch {
    // Storage is blocked, and the app needs words to say so.
  }
  await use([chosen, ...wished, FALLBACK].find((code) => code in words.languages));
}

export const hasWords = (key) => key in words.messages;

/** Keeps a name or an id in one piece inside a sentence that runs the other way. */
const isolated = (value) => (words.direction === "rtl" ? `\u2068${value}\u2069` : value);

export function t(key, values = {}) {
  if (!hasWords(key)) console.error(`The catalogue has no ${key}`);
  return (words.messages[key] ?? key).replace(/\{(\w+)\}/g, (_, name) => isolated(values[name]));
}

function format(moment, options) {
  const regional = navigator.languages.filter((code) => code.startsWith(`${words.code}-`));
  const locales = [...regional, words.code];
  return new Date(moment).toLocaleString(locales, { day: "numeric", month: "short", ...options });
}

export const when = (moment) => format(moment, { hour: "2-digit", minute: "2-digit" });

/** A calendar date is the same day in every time zone. */
export const day = (date) => format(date, { year: "numeric", timeZone: "UTC" });

/** Urdu and Hindi keyboards type digits of their own, which a dialler or a lab would not match. */
export function plainDigits(text) {
  return text.replace(/\p{Nd}/gu, (digit) => {
    const values = ZEROS.map((zero) => digit.codePointAt(0) - zero);
    return values.find((value) => value >= 0 && value <= 9) ?? digit;
  });
}
