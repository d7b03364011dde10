// Every page works without this script. It keeps pages up to date, opens branches in place, and tells times as people do.
"use strict";

const rest = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));

// load returns a page once the server has worked it out, or where it leads instead.
async function load(address) {
  for (let pause = 10; ; pause = Math.min(1.3 * pause, 1000)) {
    const response = await fetch(address, { signal: AbortSignal.timeout(60000) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    if (response.status !== 202) return { page, status: response.status, elsewhere: response.redirected && response.url };
    address = response.headers.get("Location");
    await rest(pause);
  }
}

// reload returns a page that has been shown before, or null if the server does not answer.
async function reload(address) {
  const answer = await load(address).catch(() => null);
  if (answer?.elsewhere) location.reload(); // The session has ended.
  return answer && answer.status < 500 && answer.status !== 429 ? answer.page : null;
}

function tellTimes() {
  const words = new Intl.RelativeTimeFormat("en");
  for (const time of document.querySelectorAll("time")) {
    const date = new Date(time.dateTime), seconds = (date - Date.now()) / 1000, size = Math.abs(seconds);
    time.title = date.toString();
    if (size >= 86400) time.textContent = date.toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
    else if (size >= 3600) time.textContent = words.format(Math.round(seconds / 3600), "hour");
    else if (size >= 60) time.textContent = words.format(Math.round(seconds / 60), "minute");
    else time.textContent = seconds > 1 ? words.format(Math.round(seconds), "second") : "just now";
  }
}

// chosen holds the branches that were opened or closed by hand, so that an update leaves them so.
const chosen = new Map();

function reopen(within) {
  for (const branch of within.querySelectorAll("details[data-from]")) {
    if (chosen.has(branch.dataset.from)) branch.open = chosen.get(branch.dataset.from);
  }
}

document.addEventListener("click", ({ target }) => {
  const branch = target.closest("summary")?.parentElement;
  if (branch?.dataset.from) chosen.set(branch.dataset.from, !branch.open);
});

document.addEventListener("toggle", async ({ target: branch }) => {
  const link = branch.open && branch.querySelector(":scope > .unopened");
  if (!link) return;
  const level = (await reload(link.href))?.getElementById("tree");
  if (!level) return; // The link stays, and its page says what is wrong.
  link.replaceWith(...level.children);
  reopen(branch);
}, true);

document.addEventListener("change", async ({ target }) => {
  if (!target.dataset.into || !target.files.length) return;
  const bytes = new Uint8Array(await target.files[0].arrayBuffer());
  const encoding = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.slice(0, 2).join()] ?? "utf-8";
  document.getElementById(target.dataset.into).value = new TextDecoder(encoding).decode(bytes);
});

// served holds each live region as the server last sent it.
const served = new Map();

function update(region, fresh) {
  const selection = getSelection();
  if (!fresh || fresh.innerHTML === served.get(region.id) || !selection.isCollapsed && selection.containsNode(region, true)) return;
  served.set(region.id, fresh.innerHTML);
  const nameOf = (control) => control.getAttribute("href") ?? control.parentElement.dataset.from ?? control.textContent;
  const focused = region.contains(document.activeElement) && nameOf(document.activeElement);
  region.replaceChildren(...fresh.childNodes);
  reopen(region);
  if (focused) [...region.querySelectorAll("a, summary, button")].find((control) => nameOf(control) === focused)?.focus({ preventScroll: true });
}

// follow asks less often the longer the server takes, and not at all while nobody looks.
async function follow() {
  const started = performance.now();
  if (!document.hidden) {
    const page = await reload(location.href);
    document.getElementById("stale").hidden = page !== null;
    if (page && [...served.keys()].some((id) => !page.getElementById(id))) location.reload(); // It has become another page.
    for (const id of served.keys()) update(document.getElementById(id), page?.getElementById(id));
    tellTimes();
  }
  setTimeout(follow, Math.min(Math.max(1500, 10 * (performance.now() - started)), 15000));
}

// fillIn puts the page that the server was working on in place of the one that said so.
async function fillIn(address) {
  let answer;
  while (!(answer = await load(address).catch(() => null)) || !answer.page.getElementById("main")) {
    document.getElementById("stale").hidden = false;
    await rest(1500);
  }
  if (answer.elsewhere) return location.replace(answer.elsewhere);
  document.title = answer.page.title;
  document.body = answer.page.body;
  (document.querySelector("[autofocus]") ?? document.getElementById("main")).focus({ preventScroll: true });
  begin();
}

async function fetchFile(apart) {
  const file = document.getElementById("file"), response = await fetch(apart.querySelector("a").href);
  if (!response.ok || response.redirected) return;
  const text = await response.text();
  if (file.value) return;
  file.value = text;
  apart.remove();
}

function begin() {
  for (const region of document.querySelectorAll("[data-live]")) served.set(region.id, region.innerHTML);
  tellTimes();
  const working = document.getElementById("working"), apart = document.getElementById("apart");
  if (working) fillIn(working.dataset.at);
  if (apart) fetchFile(apart);
  if (served.size > 0 && !document.body.hasAttribute("data-still")) setTimeout(follow, 400);
}

setInterval(tellTimes, 1000);
begin();
