// Keeps the page up to date, and asks for a token when the relay wants one.

import * as views from "./views.js";

const POLL_MS = 2000;
const PATIENCE_MS = 10000;

const $ = (selector) => document.querySelector(selector);
let token = sessionStorage.getItem("token");
let chosenRound = null;
let latestRefresh = 0;
let timer;

class Unauthorized extends Error {}

function ask(path) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  return fetch(path, { headers, signal: AbortSignal.timeout(PATIENCE_MS) });
}

async function get(path) {
  const response = await ask(path);
  if (response.status === 401) throw new Unauthorized();
  if (!response.ok) throw new Error(`status ${response.status}`);
  return response.json();
}

async function load() {
  const listed = await get("v1/groups");
  const groups = [...listed.groups, ...(listed.without_rounds ?? [])];
  const wanted = new URLSearchParams(location.hash.slice(1)).get("group");
  const group = groups.find((each) => each.group === wanted) ?? groups[0];
  const query = group && new URLSearchParams({ group: group.group });
  const { rounds, parties = [] } = group ? await get(`v1/rounds?${query}`) : { rounds: [] };
  return { groups, group, rounds, parties };
}

// What has not changed is left alone, so that focus, selections and tooltips last.
function fill(selector, nodes) {
  const parent = $(selector);
  nodes.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (parent.childNodes.length > nodes.length) parent.lastChild.remove();
}

function reveal(selector) {
  for (const each of ["main", "#login", "#empty"]) $(each).hidden = each !== selector;
}

function showHealth(text, state) {
  fill("#health", [new Text(text)]);
  $("#health").className = `state ${state}`;
}

function show({ groups, group, rounds, parties }) {
  const live = groups.filter((each) => each.latest && views.isLive(each.latest)).length;
  const ailing = groups.filter((each) => each.differing || each.stale || each.missing).length;
  $("#summary").textContent =
    `${views.counted(groups.length, "group")} · ${views.counted(live, "live round")}` +
    (ailing ? ` · ${ailing} differing, stale or incomplete` : "");
  document.title = live ? `(${live}) setrelay` : "setrelay";
  reveal(group ? "main" : "#empty");
  if (!group) return;
  const mapped = rounds.filter((round) => round.lacks);
  const chosen = mapped.find((round) => round.round === chosenRound) ?? mapped[0];
  fill("#groups", views.groupList(groups, group.group));
  fill("#name", [new Text(group.group)]);
  fill("#figures", views.figures(group, rounds));
  fill("#parties", views.attendance(parties));
  fill("#live", views.live(rounds[0]));
  fill("#heat", views.heat(chosen));
  fill("#drift", views.drift(rounds, chosen));
  fill("#rounds", views.recent(rounds));
}

function askForToken() {
  $("#refusal").textContent = token ? "The relay refused that token." : "";
  token = null;
  sessionStorage.removeItem("token");
  showHealth("locked", "");
  reveal("#login");
  $("#token").focus();
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++latestRefresh;
  const [data, ready] = await Promise.allSettled([
    load(),
    ask("readyz").then((response) => response.text()),
  ]);
  if (mine !== latestRefresh) return;
  if (data.reason instanceof Unauthorized) return askForToken();
  if (!document.hidden) timer = setTimeout(refresh, POLL_MS);
  $("main").classList.toggle("stale", !data.value);
  const answer = data.value && ready.value?.trim();
  if (answer === "ok") showHealth("ready", "ready");
  else showHealth(answer || "the relay does not answer", "down");
  if (data.value) show(data.value);
}

$("#login").addEventListener("submit", (event) => {
  event.preventDefault();
  token = $("#token").value.trim();
  $("#token").value = "";
  // fetch would fail on other characters, which would look like an outage.
  if (!/^[!-~]+$/.test(token)) return askForToken();
  sessionStorage.setItem("token", token);
  refresh();
});

$("main").addEventListener("click", (event) => {
  const { group, round } = event.target.closest("button")?.dataset ?? {};
  if (group) location.hash = new URLSearchParams({ group });
  if (round) {
    chosenRound = chosenRound === Number(round) ? null : Number(round);
    refresh();
  }
});

addEventListener("hashchange", () => {
  chosenRound = null;
  refresh();
});
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();
