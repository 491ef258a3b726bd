// Turns the relay's JSON into elements. Strings only ever become text nodes or attribute values.

const ROWS = 8;
const MANY_PARTIES = 8;

function el(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat().filter((child) => child !== null && child !== false));
  return node;
}

// The content security policy forbids style attributes, but not this.
function shaded(node, share) {
  node.style.setProperty("--share", share);
  return node;
}

// <bdi> keeps a right-to-left name from reordering the text around it.
const named = (name, attributes = {}) => el("bdi", { title: name, ...attributes }, name);
const badge = (state) => el("span", { class: `state ${state.replace(" ", "-")}` }, state);
const note = (...text) => el("small", {}, text);
const number = (value) => value.toLocaleString("en");
const short = (value) => value.toLocaleString("en", { notation: "compact" });
const isFinished = (round) => round.state === "finished";

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const isLive = (round) => !["finished", "failed", "abandoned"].includes(round.state);

function bytes(count) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, count)) / 3));
  const value = (count / 1000 ** power).toFixed(power ? 1 : 0);
  return `${value} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

function duration(seconds) {
  if (seconds < 1) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 120) return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

function clock(seconds) {
  const date = new Date(seconds * 1000);
  const today = date.toDateString() === new Date().toDateString();
  return today ? date.toLocaleTimeString() : date.toLocaleString();
}

function gist(round) {
  if (!isFinished(round)) return `${round.arrived} of ${round.parties} arrived`;
  return round.difference ? counted(round.difference, "differing item") : "all equal";
}

// A group's last round may have gone well, long ago, without someone, or with nothing mended.
export function standing({ latest, stale, missing, differing }) {
  if (differing) return "differs";
  if (stale) return "stale";
  if (missing && !(latest && isLive(latest))) return "incomplete";
  return latest ? latest.state : "watching";
}

export function groupList(groups, chosen) {
  return groups.map((each) => {
    const { group, latest, missing, differing } = each;
    return el("button", { "data-group": group, "aria-current": group === chosen },
      named(group), badge(standing(each)),
      note(latest ? `round ${latest.round} · ${gist(latest)}` : "no round yet",
        differing > 0 && ` · ${differing} ${differing === 1 ? "party differs" : "parties differ"}`,
        missing > 0 && ` · ${missing} missing`));
  });
}

export function attendance(parties) {
  if (!parties.length) return [];
  const rank = ({ state }) =>
    ["differs", "missing", "behind", "unconfirmed", "in step"].indexOf(state);
  const when = ({ state, watches, in_step: time }) =>
    watches && state === "in step" ? "now" : time ? clock(time) : "not known";
  return [
    el("h3", {}, "Parties, and when each was last in step"),
    el("div", { class: "parties" }, parties.toSorted((a, b) => rank(a) - rank(b)).map((party) =>
      el("div", {}, named(party.name), badge(party.state),
        note(when(party), party.watches && " · watcher",
          party.differs && party.state !== "differs" && " · differs")))),
  ];
}

export function figures(group, rounds) {
  const figure = (label, value, remark) =>
    el("div", {}, el("dt", {}, label), el("dd", {}, value, note(remark)));
  const last = rounds.find(isFinished);
  const ended = rounds.filter((round) => !isLive(round));
  const saved = group.estimated_bytes_saved;
  const saving = saved === null ? ["–", "not known"]
    : saved > 0 ? [`≈ ${bytes(saved)}`, "against uploading whole sets"]
    : ["none", "whole sets would cost no more"];
  return [
    figure("Differing items", last ? number(last.difference) : "–",
      last ? `in round ${last.round}` : "no result yet"),
    figure("Rounds finished", `${ended.filter(isFinished).length} of ${ended.length}`,
      "of the most recent"),
    figure("Traffic", bytes(group.bytes), "to and from this relay"),
    figure("Bytes saved, estimated", ...saving),
  ];
}

export function live(round) {
  if (!round || !isLive(round)) return [];
  const awaited = new Set(round.awaited);
  const present = round.present.filter((name) => !awaited.has(name));
  const unnamed = round.state === "gathering" ? round.parties - present.length - awaited.size : 0;
  return [
    el("h3", {}, `Round ${round.round}`, badge(round.state)),
    el("div", { class: "chips" },
      round.awaited.map((name) => named(name, { class: "awaited" })),
      unnamed > 0 && el("span", { class: "awaited" }, `${unnamed} not yet named`),
      present.map((name) => named(name, { class: "present" }))),
    note(`${round.arrived} of ${round.parties} here after ${duration(round.seconds)}. `,
      "Dashed parties are awaited."),
  ];
}

export function heat(round) {
  if (!round) return [];
  const { parties, counts, totals, exact } = round.lacks;
  const most = Math.max(1, ...counts.flat());
  const cell = (count, row, column) => {
    if (row === column) return el("td", { class: "self" });
    const title = `${parties[row]} lacked ${counted(count, "item")} that ${parties[column]} held`;
    // No text is readable on the middle shades, so the scale steps over them.
    const share = count / most;
    const hot = share > 0.6;
    const node = el("td", { title, class: hot ? "hot" : "" }, short(count));
    return shaded(node, hot ? 0.6 + 0.4 * share : count && 0.1 + 0.6 * share);
  };
  const heading = (scope) => (name) => el("th", { scope }, named(name));
  return [
    el("h3", {}, `Who lacked what in round ${round.round}`),
    el("table", { class: parties.length > MANY_PARTIES ? "many" : "" },
      el("thead", {}, el("tr", {},
        el("th", {}), parties.map(heading("col")), el("th", { scope: "col" }, "in all"))),
      el("tbody", {}, counts.map((row, i) => el("tr", {},
        heading("row")(parties[i]),
        row.map((count, j) => cell(count, i, j)),
        el("td", { class: "total" }, short(totals[i])))))),
    note("Items that the row's party lacked and the column's party held.",
      parties.length < round.arrived &&
        ` These are the ${parties.length} of ${round.arrived} parties that lacked most.`,
      !exact && " The counts are estimates from a sample."),
  ];
}

export function drift(rounds, chosen) {
  if (!chosen) return [];
  const ended = rounds.filter((round) => !isLive(round)).reverse();
  const most = Math.max(...ended.filter(isFinished).map((round) => round.difference));
  const bar = (round) => {
    const title = `Round ${round.round}: ${isFinished(round) ? gist(round) : round.state}`;
    return el("button", { title, "data-round": round.round, "aria-current": round === chosen },
      shaded(el("span", { class: round.state }), round.difference / (most || 1)));
  };
  return [
    el("h3", {}, "Drift"),
    el("div", { class: "bars" }, ended.map(bar)),
    el("div", { class: "axis" }, note(`round ${ended[0].round}`), note(ended.at(-1).round)),
    note(`Differing items in each round, at most ${number(most)}. Choose a bar for its map.`),
  ];
}

export function recent(rounds) {
  const ended = rounds.filter((round) => !isLive(round)).slice(0, ROWS);
  if (!ended.length) return [];
  const row = (tag, cells) => el("tr", {}, cells.map((cell) => el(tag, {}, cell)));
  const remark = ({ cause, awaited }) =>
    cause ?? (awaited.length ? `without ${awaited.join(", ")}` : "");
  return [
    el("table", {},
      row("th", ["Round", "Outcome", "Opened", "Took", "Parties", "Differing", ""]),
      ended.map((round) => row("td", [
        round.round, badge(round.state), clock(round.opened), duration(round.seconds),
        `${round.arrived} of ${round.parties}`,
        round.difference === null ? "–" : number(round.difference), remark(round),
      ]))),
  ];
}
