// The page's side of the workbench. It keeps no settings: it sends the user's edits to the server,
// one request at a time, and shows the parts that come back.
"use strict";

const IDLE_MS = 1500; // between requests when nothing happens, to notice changed files
const PLOT_CONFIG = {
  displaylogo: false,
  scrollZoom: true,
  modeBarButtonsToRemove: ["sendChartToCloud", "sendDataToCloud"],
};
const byId = (id) => document.getElementById(id);
const held = {}; // the digest of each part's content
const typing = new Set(); // the boxes whose text has not been sent yet
let edits = [];
let wake = () => {};

function currentView() {
  const name = location.hash.slice(1);
  return byId(`view-${name}`) ? name : "Data";
}

function showView() {
  for (const link of byId("view").children) {
    const chosen = link.textContent === currentView();
    link.ariaCurrent = chosen ? "page" : null;
    byId(`view-${link.textContent}`).hidden = !chosen;
  }
  markPending();
  wake();
}

// Until the server has answered, every part counts as out of date.
function markPending() {
  for (const part of document.querySelectorAll(".part")) part.dataset.state = "pending";
  document.body.ariaBusy = "true";
}

function send(name, value = "", drag = false) {
  if (edits.at(-1)?.drag && edits.at(-1).name === name) edits.pop();
  edits.push({ name, value, drag });
  markPending();
  wake();
}

async function post(address, body) {
  const headers = { "Content-Type": "application/json" };
  const response = await fetch(address, { method: "POST", headers, body: JSON.stringify(body) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

// Make `shown` like `wanted` in place, so that the focus, a drag and open folds stay.
function patch(shown, wanted) {
  const children = [...wanted.childNodes];
  while (shown.childNodes.length > children.length) shown.lastChild.remove();
  children.forEach((next, index) => {
    const node = shown.childNodes[index];
    if (!node) shown.append(next);
    else if (node.nodeName !== next.nodeName || node.id !== next.id) node.replaceWith(next);
    else if (node.nodeType === Node.TEXT_NODE) node.data = next.data;
    else patchElement(node, next);
  });
}

function patchElement(node, next) {
  const name = node.dataset.name ?? node.id;
  if (typing.has(node) || edits.some((edit) => edit.name === name)) return;
  const { value, checked } = next;
  for (const key of node.getAttributeNames()) {
    if (key !== "open" && !next.hasAttribute(key)) node.removeAttribute(key);
  }
  for (const { name, value } of next.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  patch(node, next);
  if (node.type === "checkbox") node.checked = checked;
  else if (node.matches("input, select, textarea") && node.value !== value) node.value = value;
}

function cornersOf(selected) {
  if (selected?.lassoPoints) return selected.lassoPoints.x.map((x, i) => [x, selected.lassoPoints.y[i]]);
  if (!selected?.range) return null;
  const { x, y } = selected.range;
  return [[x[0], y[0]], [x[1], y[0]], [x[1], y[1]], [x[0], y[1]]];
}

async function plot(part, figure) {
  const isNew = !part.data;
  await Plotly.react(part, figure.data, figure.layout, PLOT_CONFIG);
  if (!isNew) return;
  new ResizeObserver(() => part.offsetParent && Plotly.Plots.resize(part)).observe(part);
  if (!["sample-map", "histogram", "result-map"].includes(part.id)) return;
  part.on("plotly_selected", (selected) => cornersOf(selected) && send(part.id, cornersOf(selected)));
  part.on("plotly_deselect", () => send(part.id));
  part.on("plotly_click", ({ points: [point] }) => {
    if (part.layout.meta?.takes_clicks) send("place", `${point.x},${point.y}`);
  });
}

async function showParts(parts) {
  for (const [id, { digest, absent, html, state }] of Object.entries(parts)) {
    const part = byId(id);
    if (digest) [held[id], part.hidden] = [digest, Boolean(absent)];
    if (html !== undefined) patch(part, Object.assign(document.createElement("div"), { innerHTML: html }));
    if (state === "failed" && !part.matches(".plot")) {
      part.hidden = true;
      delete held[id];
    }
  }
  for (const [id, { figure, state }] of Object.entries(parts)) {
    if (figure) await plot(byId(id), figure);
    if (!edits.length) byId(id).dataset.state = state;
  }
}

function say(errors, notices = []) {
  const paragraph = (className) => (textContent) =>
    Object.assign(document.createElement("p"), { className, textContent });
  const wanted = document.createElement("div");
  wanted.append(...errors.map(paragraph("error")), ...notices.map(paragraph("notice")));
  patch(byId("said"), wanted);
}

async function show(answer) {
  say([answer.refusal, ...answer.errors].filter(Boolean), answer.notices);
  byId("again").hidden = !answer.cancelled;
  byId("undo").disabled = !answer.undo;
  byId("busy").hidden = !answer.progress;
  byId("stage").textContent = answer.progress?.label ?? "";
  byId("share").value = answer.progress?.share ?? 0;
  for (const href of answer.downloads) {
    Object.assign(document.createElement("a"), { href, download: "" }).click();
  }
  await showParts(answer.parts);
}

async function run() {
  const { tab } = await post("/open", { earlier: sessionStorage.getItem("tab") });
  sessionStorage.setItem("tab", tab);
  for (;;) {
    const [sent, view] = [edits, currentView()];
    edits = [];
    // After an edit the controls come anew, so that a box whose text was refused goes back.
    if (sent.length) for (const id in held) if (!byId(id).matches(".plot")) delete held[id];
    const answer = await post(`/tabs/${tab}`, { view, edits: sent, held });
    if (answer.refusal && sent.at(-1)?.name === "model-text") {
      byId("model-text").ariaInvalid = "true"; // a long text stays, to be corrected
      typing.add(byId("model-text"));
    }
    await show(answer);
    if (answer.working || edits.length || view !== currentView()) continue;
    document.body.ariaBusy = "false";
    await new Promise((resolve) => setTimeout((wake = resolve), IDLE_MS));
  }
}

function commit(control) {
  typing.delete(control);
  const value = control.type === "checkbox" ? (control.checked ? "yes" : "no") : control.value;
  send(control.dataset.name ?? control.id, value);
}

document.addEventListener("change", ({ target }) => commit(target));
document.addEventListener("input", ({ target }) => {
  if (target.type === "range") send(target.dataset.name, target.value, true);
  if (target.matches("[type=range], [type=text], textarea")) typing.add(target);
});
document.addEventListener("focusout", ({ target }) => typing.delete(target));
document.addEventListener("click", ({ target }) => target.matches("button[id]") && send(target.id));
document.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && event.target.matches("textarea")) {
    event.preventDefault();
    event.target.blur();
  }
});
addEventListener("hashchange", showView);
showView();
run().catch(() => {
  say(["The workbench's server has stopped. Start it again, and open the address that it prints."]);
  markPending();
  byId("busy").hidden = true;
  for (const section of document.querySelectorAll("section")) section.inert = true;
});
