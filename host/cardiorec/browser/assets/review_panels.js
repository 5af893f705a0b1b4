// The text around the plots. A user's text is only ever set as textContent.
const SIGNAL_NAMES = { ecg: "ECG", pulse: "Pulse", intervals: "Intervals", respiration: "Breathing" };
const LABEL_NAMES = ["normal", "supraventricular", "ventricular", "paced or unknown"];
const all = (selector) => [...document.querySelectorAll(selector)];
const counted = (count, what) => `${count.toLocaleString("en")} ${what}${count === 1 ? "" : "s"}`;

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const tableRow = (cells, properties = {}, tag = "td") =>
  element("tr", properties, ...cells.map((cell) => (cell instanceof HTMLTableCellElement ? cell : element(tag, {}, cell))));

function button(textContent, command, ...values) {
  return element("button", { textContent, onclick: (event) => { event.stopPropagation(); run(command, ...values); } });
}

let answerTimer;
function answer(text, isRefusal = false, shownMs = 5000) {
  Object.assign(byId("answer"), { textContent: text, hidden: false, className: isRefusal ? "refused" : "" });
  clearTimeout(answerTimer);
  answerTimer = setTimeout(() => { byId("answer").hidden = true; }, shownMs);
}

function showAbout() {
  document.title = `${about.name} · review · cardiorec`;
  byId("name").textContent = about.name;
  byId("simulated").hidden = !about.isSimulated;
  const facts = [about.durationS && lengthText(about.durationS), about.start && `from ${about.start.slice(0, 19).replace("T", " ")}`];
  byId("facts").textContent = facts.filter(Boolean).join(" · ");
  byId("file").textContent = `Saved in ${about.file}`;
  byId("timeline").hidden = !about.durationS;
  byId("cuff").hidden = !about.people.length;
  byId("person").hidden = about.people.length < 2;
  byId("person").append(...about.people.map((name, value) => element("option", { value }, name)));
  for (const choice of [byId("kind"), byId("episode-filter").elements.kind]) choice.append(...Object.keys(EPISODE_COLOURS).map((kind) => element("option", {}, kind)));
  byId("strip").hidden = byId("full").hidden = !about.stripS;
  byId("gain").hidden = !about.lanes.some((lane) => lane.rateHz);
  const signals = Object.keys(state.tracks);
  plots.intervals.canvas.hidden = !signals.length;
  all("[data-command=cleaned]")[0].hidden = !state.tracks.ecg && !state.tracks.pulse;
  all("[data-value=add]")[0].hidden = all("[data-value=episodes]")[0].hidden = !signals.length;
  all("[data-value=shapes]")[0].hidden = !state.tracks.ecg;
  if (signals.length > 1) {
    const options = signals.map((value) => element("option", { value }, SIGNAL_NAMES[value]));
    const choice = element("select", { id: "signal", onchange: () => { choice.blur(); run("signal", choice.value); } }, ...options);
    byId("lanes").append(element("label", {}, "Beats of ", choice));
  }
  for (const lane of about.lanes.length > 1 ? about.lanes : []) {
    const box = element("input", { type: "checkbox", checked: lane.isShown, onchange: () => run("lane", lane, box) });
    byId("lanes").append(element("label", {}, box, lane.name));
  }
}

function showSaved(whyLost) {
  byId("saved").className = whyLost ? "facts lost" : "facts";
  const corrections = state.count ? `${counted(state.count, "correction")} saved` : "No corrections";
  const saved = corrections + (state.strips.length ? `, ${counted(state.strips.length, "strip")} chosen` : "");
  byId("saved").textContent = whyLost ? `${saved}. Nothing more can be changed in this tab: ${whyLost}.` : saved;
}

function showState() {
  showSaved();
  const warning = (text, ...more) => element("p", { className: "note warning" }, text, ...more);
  const unwritable = about.whyUnwritable ? [element("p", { className: "note warning grave", role: "alert" }, `Read-only: ${about.whyUnwritable}.`)] : [];
  const unapplied = about.unapplied.map(({ path, note }) => warning(note, button("Adopt", "adopt", path)));
  byId("warnings").replaceChildren(...unwritable, ...unapplied, ...[...state.warnings, ...about.notes].map((text) => warning(text)));
  const counts = { ...state.tracks[ui.signal]?.counts, episode: state.episodes.length, marker: about.markers.length };
  for (const group of all("[data-jump]")) {
    const count = counts[group.dataset.jump];
    group.hidden = count === undefined || (group.dataset.jump === "episode" && !ui.signal) || (group.dataset.jump === "marker" && !count);
    group.querySelector(".count").textContent = count?.toLocaleString("en");
  }
  showTab();
}

function showControls() {
  const { chosen } = ui;
  const pressed = { tool: ui.tool, tab: ui.tab };
  for (const one of all("[data-command=tool], [data-command=tab]")) one.ariaPressed = pressed[one.dataset.command] === one.dataset.value;
  all("[data-command=cleaned]")[0].ariaPressed = ui.isCleaned;
  all("[data-command=undo]")[0].disabled = !done.length;
  all("[data-command=redo]")[0].disabled = !undone.length;
  if (!about.durationS) return;
  const tickedCount = ui.family === null ? 0 : grid.ticked.size;
  for (const part of all("[data-for]")) part.hidden = part.dataset.for !== (tickedCount ? "ticked" : chosen?.type);
  byId("mending").hidden = chosen?.signal !== "intervals";
  all("#gain button")[1].ariaPressed = Object.keys(ui.gains).length > 0;
  byId("subject").textContent = tickedCount ? `${counted(tickedCount, "beat")} ticked` : subjectText(chosen);
  byId("go").time.placeholder = timeText(ui.fromS + ui.spanS / 2);
  if (byId("signal")) byId("signal").value = ui.signal;
  plots.traces.canvas.style.cursor = ui.tool ? "crosshair" : "grab";
}

function subjectText(chosen) {
  if (!chosen) return "Click a beat to correct it, double-click to add one, or Shift+drag to measure and mark a stretch.";
  if (chosen.type === "moment") return timeText(chosen.timeS, 1);
  if (chosen.type === "range") return `${SIGNAL_NAMES[chosen.signal] ?? "From"} ${timeText(chosen.fromS, 1)} · ${calipersText(chosen)}`;
  if (chosen.type === "episode") return `Episode: ${chosen.kind} · ${timeText(chosen.fromS)} · ${lengthText(chosen.toS - chosen.fromS)}`;
  const beats = seen.beats[chosen.signal], at = chosenRow(beats, chosen.signal), parts = [timeText(chosen.timeS, 3)];
  if (at >= 0) {
    const flags = beats.flags[at], intervalS = beats.intervalS[at];
    parts.push(flags & DOUBTFUL ? "doubtful" : LABEL_NAMES[flags & 3] + (flags & BY_HAND ? ", by hand" : ""));
    if (intervalS > 0) parts.push(lengthText(intervalS) + (flags & NORMAL_INTERVAL ? "" : ", left out"));
  }
  return parts.join(" · ");
}

function showTab() {
  for (const panel of all("[data-tab]")) panel.hidden = panel.dataset.tab !== ui.tab;
  if (ui.tab === "episodes") showEpisodes();
  if (ui.tab === "corrections") showCorrections();
  // A list ends with the window, however much stands above it.
  for (const list of all("aside .list")) list.style.setProperty("--top", `${list.getBoundingClientRect().top + scrollY}px`);
}

function showFigures({ titles, before, now, segments }) {
  const columns = [...(state.count ? [["Automatic", before]] : []), [state.count ? "Corrected" : "Whole", now], ...segments];
  const cell = (column, title) => {
    const [text, reason] = column[title] ?? [column === now ? "–" : "", ""];
    const isChanged = column === now && text !== before[title]?.[0];
    return element("td", { title: reason, className: isChanged ? "changed" : "" }, text);
  };
  const reasons = new Set(Object.values(now).map(([, reason]) => reason).filter(Boolean));
  byId("reasons").textContent = reasons.size ? `A dash: ${[...reasons].slice(0, 2).join("; ")}.` : "";
  byId("figures").replaceChildren(
    tableRow(["", ...columns.map(([name]) => name)], {}, "th"),
    ...titles.map((title) => tableRow([title, ...columns.map(([, column]) => cell(column, title))])),
  );
}

function showCorrections() {
  const rows = state.corrections.toReversed().map(({ id, from_s: fromS, correction, status, reason }) => {
    const cells = [fromS === null ? "" : timeText(fromS), correction + (reason && `. No longer fits: ${reason}`), button("×", "remove", id)];
    cells[2].ariaLabel = cells[2].title = "Take back";
    return tableRow(cells, { className: `${status} goes`, onclick: () => fromS !== null && run("show", fromS) });
  });
  const takenBack = state.takenBack.toReversed().map(({ id, from_s: fromS, correction }) => (
    tableRow([fromS === null ? "" : timeText(fromS), `Taken back: ${correction}`, button("Restore", "restore", id)], { className: "taken-back" })
  ));
  byId("corrections").replaceChildren(...rows, ...takenBack);
}

function showFamilies(every) {
  const first = ui.firstFamily, families = every.slice(first, first + about.limits.families), [earlier, later] = all("#family-pages button");
  byId("family-pages").hidden = families.length === every.length;
  byId("family-count").textContent = `${first + 1} to ${first + families.length} of ${every.length} families`;
  [earlier.disabled, later.disabled] = [!first, first + families.length >= every.length];
  showTab();
  // One scale for all, so that sizes can be compared.
  const scale = extent(families.flatMap(({ beats }) => beats.flatMap((row) => extent(row, 0))), 0, 0.02);
  byId("families").replaceChildren();
  for (const family of families) {
    const figure = byId("families").appendChild(byId("family").content.firstElementChild.cloneNode(true));
    const counts = Object.entries(family.labels).map(([label, count]) => element("b", { className: label }, ` ${count.toLocaleString("en")} ${label}`));
    figure.dataset.family = family.number;
    figure.querySelector("figcaption").append(family.number ? `${family.number}:` : "No family:", ...counts);
    figure.querySelector("canvas").onclick = () => run("openGrid", null, family.number);
    drawFamily(figure.querySelector("canvas"), family, scale);
  }
}

function showReadings() {
  const rows = cuff.rows.map(({ time, values: [systolic, diastolic, rate], status, reason, change }, at) => {
    const action = change ? button(change.verdict === "keep" ? "Keep" : "Reject", "reading", change, at) : "";
    const cells = [time.replace("T", " ") || at + 1, `${systolic ?? "–"}/${diastolic ?? "–"}`, rate ?? "–", status, reason, action];
    return tableRow(cells, { className: status + (at === ui.reading ? " current" : "") });
  });
  byId("reading-rows").replaceChildren(tableRow(["Time", "mmHg", "bpm", "Status", "Reason", ""], {}, "th"), ...rows);
  drawReadings(cuff.rows);
}
