// What the page knows, how it asks the server, and every command that a key or a button can give.
const SHORTEST_SPAN_S = 0.5;
const POLL_MS = 2000;
const ARRAYS = { f4: Float32Array, f8: Float64Array, u1: Uint8Array };
const IDENTITY = { "Cardiorec-Identity": document.querySelector("[data-identity]").dataset.identity };
const PLACE_KEY = `review ${location.pathname} ${IDENTITY["Cardiorec-Identity"]}`;
const ui = {
  fromS: 0, spanS: 10, wideFromS: 0, wideSpanS: 300, signal: "", isCleaned: false, tool: "", tab: "figures", chosen: null, anchorS: null,
  gains: {}, firstFamily: 0, family: null, gridOrder: "prematurity", gridSign: 1,
  episodes: { kind: "", verdict: "", leastS: 0, order: "fromS", sign: 1 },
};
let about, state, stateLoaded, figures, cuff, seen = { traces: {}, beats: {} };
const done = [], undone = []; // this tab's steps, each { id, isRemoval, timeS }

// As a reviver of JSON.parse, this would take ten times as long over a long recording's episodes.
function unpack(value) {
  if (typeof value !== "object" || !value) return value;
  if (Array.isArray(value)) return value.map(unpack);
  if (!value.packed) return Object.fromEntries(Object.entries(value).map(([key, one]) => [key, unpack(one)]));
  const text = atob(value.data), bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new ARRAYS[value.packed](bytes.buffer);
}

// Addresses are relative, so that they carry the token, and a study's prefix for this recording.
async function request(address, options) {
  const response = await fetch(address, { ...options, headers: IDENTITY }).catch(() => null);
  const text = response ? await response.text() : "the server has stopped. Start cardiorec review again: all that was saved is kept";
  if (state && (!response || [403, 409].includes(response.status))) showSaved(text);
  if (!response?.ok) throw new Error(text, { cause: response?.status });
  return text && unpack(JSON.parse(text));
}

const ask = (path, parameters = {}) => request(`${path}?${new URLSearchParams(parameters)}`);
const tell = (path, body) => request(path, { method: "POST", body });

// Wraps `work` so that it never runs twice at once, and runs once more if it was asked for meanwhile.
function latestOnly(work) {
  let running = null, isWanted = false;
  async function loop() {
    try {
      while (isWanted) { isWanted = false; await work(); }
    } finally { running = null; }
  }
  return () => { isWanted = true; return (running ??= loop()); };
}

function draw() {
  showControls(); // first, since the traces take the room that is left
  if (about.durationS) [drawOverview, drawIntervals, drawTraces].forEach((one) => one());
}

const loadView = latestOnly(async () => {
  if (!about.durationS) return draw();
  seen = await ask("view", {
    from: ui.fromS, to: ui.fromS + ui.spanS, wide_from: ui.wideFromS, wide_to: ui.wideFromS + ui.wideSpanS,
    width: clamp(plots.traces.canvas.clientWidth, 1, 8000), signal: ui.signal, cleaned: +ui.isCleaned,
    lanes: about.lanes.filter((lane) => lane.isShown).map((lane) => lane.number),
  });
  draw();
});

// Figures are measured only while their tab is open, but for a test's threshold, which the traces show.
const loadFigures = latestOnly(async () => {
  if (about.people.length) {
    cuff = await ask("cuff", { person: byId("person").value });
    showReadings();
  }
  const thresholdS = figures?.thresholdS ?? null, isShown = ui.tab === "figures";
  const found = await ask("figures", { signal: ui.signal, shown: +isShown });
  await stateLoaded;
  if (found.revision !== state.revision) return; // another change has come meanwhile
  figures = { ...figures, ...found };
  if (isShown) {
    showFigures(figures.titles.length ? figures : (cuff ?? figures));
    drawPoincare();
    drawSpectrum();
    markStale("figures", false);
  }
  if (figures.thresholdS !== thresholdS) draw();
  if (ui.tab !== "shapes") return;
  showFamilies(await ask("families", { first: ui.firstFamily }));
  await stateLoaded;
  markStale("shapes", found.revision !== state.revision);
});

const markStale = (tab, isStale) => all(`[data-tab=${tab}]`)[0].classList.toggle("stale", isStale);

// The beats come first; the figures follow, dimmed until then, without holding up the next key.
async function reload() {
  for (const tab of ["figures", "shapes"]) markStale(tab, true);
  const asked = ask("state").then((found) => { state = found; });
  stateLoaded = asked.catch(() => {});
  track(loadFigures());
  await asked;
  showState();
  await Promise.all([loadView(), loadGrid()]);
}

// The tab's own storage outlives a reload, and no other tab sees it.
function keepPlace() {
  const hidden = about.lanes.map((lane) => !lane.isShown), place = { ui, done, undone, hidden, gridKey: grid.current?.key };
  sessionStorage.setItem(PLACE_KEY, JSON.stringify(place));
}

let unfinished = 0, queue = Promise.resolve();

// The body is marked busy until all that was asked for is drawn.
function track(promise) {
  document.body.ariaBusy = ++unfinished > 0;
  return promise
    .catch((error) => answer(`Not done: ${error.message}.`, true, 8000))
    .finally(() => { document.body.ariaBusy = --unfinished > 0; });
}

// Commands run in turn, so that quick keys act on the beat that the last one chose.
function run(command, ...values) {
  queue = track(queue.then(() => commands[command](...values)).then(showControls));
  return queue;
}

function setView(fromS, spanS = ui.spanS) {
  const { durationS, limits } = about;
  ui.spanS = clamp(spanS, SHORTEST_SPAN_S, Math.min(durationS, limits.traceS));
  // A little room at both ends, so that a beat on the very edge can be reached.
  ui.fromS = clamp(fromS, -0.02 * ui.spanS, durationS - 0.98 * ui.spanS);
  ui.wideSpanS = Math.min(Math.max(ui.wideSpanS, ui.spanS), durationS, limits.beatsS);
  if (ui.fromS < ui.wideFromS || ui.fromS + ui.spanS > ui.wideFromS + ui.wideSpanS) ui.wideFromS = middleS() - ui.wideSpanS / 2;
  ui.wideFromS = clamp(ui.wideFromS, 0, durationS - ui.wideSpanS);
  return loadView();
}

const middleS = () => ui.fromS + ui.spanS / 2;
const isInView = (timeS, share = 0.5) => Math.abs(timeS - middleS()) < share * ui.spanS;
const centreOn = (timeS) => setView(timeS - ui.spanS / 2);

function chosenAs(...types) {
  if (!types.includes(ui.chosen?.type)) throw new Error(`choose ${{ beat: "a beat", range: "a stretch with Shift+drag", episode: "an episode" }[types[0]]} first`);
  return ui.chosen;
}

async function change(body, timeS, path = "change") {
  const made = await tell(path, typeof body === "string" ? body : JSON.stringify(body));
  done.push({ id: made.id, isRemoval: false, timeS });
  undone.length = 0;
  return made;
}

async function changeAndShow(body, timeS) {
  await change(body, timeS);
  await reload();
}

async function place(entry, snaps) {
  const { timeS, count } = await change({ entry, snaps }, entry.time_s);
  if (count > 1) answer(`Split evenly into ${count + 1} intervals.`);
  ui.chosen = { type: "beat", signal: entry.signal, timeS };
  await reload();
}

// Turns a step round, and moves it from one stack to the other.
async function reverse(from, to) {
  const step = from.at(-1);
  // It stays if the server could not try, and goes if another tab has already turned it.
  await tell(step.isRemoval ? "restore" : "remove", step.id).catch((error) => {
    if (error.cause === 400) from.pop();
    throw error;
  });
  from.pop();
  to.push({ ...step, isRemoval: !step.isRemoval });
  ui.chosen = null;
  if (step.timeS != null && !isInView(step.timeS)) await centreOn(step.timeS);
  await reload();
}

async function jump(what, isBack, parameters = { to: what }) {
  const standS = ui.chosen?.timeS ?? ui.chosen?.fromS, isNear = standS !== undefined && isInView(standS, 1);
  const fromS = isNear ? standS : isBack ? ui.fromS + ui.spanS : ui.fromS - 0.01;
  const beyond = (list, timeOf) => (isBack ? list.findLast((one) => timeOf(one) < fromS) : list.find((one) => timeOf(one) > fromS));
  if (what === "episode") {
    // Two episodes may start together.
    const at = isNear ? state.episodes.findIndex(([kind, startS]) => kind === ui.chosen.kind && startS === standS) : -1;
    const episode = at >= 0 ? state.episodes[at + (isBack ? -1 : 1)] : beyond(state.episodes, (one) => one[1]);
    if (episode) return commands.episode(episode);
  } else if (what === "marker") {
    const marker = beyond(about.markers, (one) => one[0]);
    if (marker) return commands.show(marker[0]);
  } else {
    const { timeS } = await ask("jump", { ...parameters, signal: ui.signal, from: fromS, back: +isBack });
    if (timeS !== null) return commands.beat(ui.signal, timeS, what === "beat" && isInView(timeS, 0.45));
  }
  answer(`No ${isBack ? "earlier" : "later"} ${{ doubtful: "doubtful beat", ectopic: "ectopic beat" }[what] ?? what}.`);
}

const commands = {
  ...listCommands,
  next: (what) => jump(what, false),
  previous: (what) => jump(what, true),
  pan: (share) => setView(ui.fromS + share * ui.spanS),
  centre: centreOn,
  zoom(factor) {
    const aboutS = isInView(ui.chosen?.timeS) ? ui.chosen.timeS : middleS();
    const spanS = clamp(ui.spanS * factor, SHORTEST_SPAN_S, about.limits.traceS);
    return setView(aboutS - ((aboutS - ui.fromS) * spanS) / ui.spanS, spanS);
  },
  show(timeS) {
    ui.chosen = { type: "moment", timeS };
    return centreOn(timeS);
  },
  async beat(signal, timeS, staysPut) {
    ui.chosen = { type: "beat", signal, timeS };
    if (signal !== ui.signal) await commands.signal(signal);
    // Close enough to tell the beat from its neighbours.
    const spanS = Math.min(ui.spanS, 60);
    return staysPut ? draw() : setView(timeS - spanS / 2, spanS);
  },
  episode([kind, fromS, toS]) {
    ui.chosen = { type: "episode", kind, fromS, toS };
    if (ui.tab === "episodes") showEpisodes();
    return setView(fromS - Math.max((ui.spanS - (toS - fromS)) / 2, ui.spanS / 4));
  },
  choose(chosen) { ui.chosen = chosen; draw(); },
  nothing() {
    const list = activeList();
    if (list?.ticked.size) {
      list.ticked.clear();
      return follow(list);
    }
    Object.assign(ui, { tool: "", anchorS: null });
    return list === grid ? commands.closeGrid() : commands.choose(null);
  },
  // The calipers by keyboard. They reach just past the two beats, so that both lie between them.
  anchor() {
    const { timeS, signal = ui.signal } = chosenAs("beat", "moment"), { anchorS } = ui;
    ui.anchorS = anchorS === null ? timeS : null;
    if (anchorS === null) return answer(`The stretch begins at ${timeText(timeS, 1)}. Go to its other end, and press B again.`);
    byId("answer").hidden = true;
    commands.choose({ type: "range", signal, fromS: Math.max(Math.min(anchorS, timeS) - 0.001, 0), toS: Math.max(anchorS, timeS) + 0.001 });
  },
  gain(factor) {
    const waves = about.lanes.filter((lane) => lane.isShown && lane.rateHz && lane.perUnit), own = waves.filter((lane) => lane.kind === ui.signal);
    if (!+factor) ui.gains = {};
    else for (const lane of own.length ? own : waves) ui.gains[lane.number] = lane.perUnit * factor;
    draw();
  },
  familyPage(pages) { ui.firstFamily = Math.max(0, ui.firstFamily + pages * about.limits.families); return loadFigures(); },
  tool(tool) { ui.tool = ui.tool === tool ? "" : tool; },
  cleaned() { ui.isCleaned = !ui.isCleaned; return loadView(); },
  signal(signal) { ui.signal = signal; return reload(); },
  lane(lane, box) {
    const isFull = about.lanes.filter((one) => one.isShown).length >= about.limits.lanes;
    if (box.checked && isFull) answer(`At most ${about.limits.lanes} channels are shown at once.`);
    lane.isShown = box.checked &&= !isFull;
    return loadView();
  },
  tab(tab) {
    if (all(`[data-value=${tab}]`)[0].hidden) return;
    ui.tab = tab;
    showTab();
    draw(); // the episodes need a wider column
    return ["figures", "shapes"].includes(tab) && loadFigures();
  },
  person() { ui.reading = null; return loadFigures(); },
  help: () => byId("help").showModal(),

  add: (signal, timeS, snaps) => place({ action: "add", signal, time_s: timeS }, snaps),
  move(toS, snaps) {
    const { signal, timeS } = chosenAs("beat");
    delete ui.chosen.draggedS;
    draw();
    return place({ action: "move", signal, time_s: timeS, to_s: toS }, snaps);
  },
  nudge(samples) {
    const { signal, timeS } = chosenAs("beat");
    return commands.move(timeS + samples / (about.lanes.find((lane) => lane.kind === signal).rateHz ?? 250), false);
  },
  split() {
    const { signal, timeS } = chosenAs("beat"), beats = seen.beats[signal], at = chosenRow(beats, signal);
    if (at < 1) throw new Error("choose the beat that ends the interval");
    return commands.add(signal, (beats.timeS[at - 1] + timeS) / 2, true);
  },
  // An extra beat leaves two short intervals, and the chosen beat may be the one before or after it.
  async merge() {
    const { signal } = chosenAs("beat"), beats = seen.beats[signal], at = chosenRow(beats, signal);
    const mergedS = (row) => beats.intervalS[row] + beats.intervalS[row + 1];
    const [extra] = [at, at - 1, at + 1].filter(mergedS).sort((a, b) => mergedS(a) - mergedS(b));
    if (at < 0 || extra === undefined) throw new Error("there are no two intervals to merge");
    await change({ entry: { action: "delete", signal, time_s: beats.timeS[extra] } }, beats.timeS[extra]);
    ui.chosen = { type: "beat", signal, timeS: beats.timeS[extra + 1] };
    await reload();
  },
  delete: () => commands.beats({ deletes: true }),
  label: (label) => commands.beats({ label }),
  // `what` is a label, or that they are deleted.
  async beats(what) {
    if (ui.family !== null && (grid.ticked.size || (ui.chosen?.type === "beat" && ui.chosen.timeS === grid.current?.time))) return commands.members(what);
    const { type, signal = ui.signal, timeS, fromS, toS } = what.deletes ? chosenAs("beat", "range") : chosenAs("beat", "range", "episode");
    const beats = type === "beat" ? { times_s: [timeS] } : { start_s: Math.max(fromS - 0.001, 0), stop_s: toS + 0.001 };
    const { count } = await change({ many: { signal, ...what, ...beats } }, timeS ?? fromS);
    if (what.deletes) ui.chosen = { type: "moment", timeS: timeS ?? fromS };
    if (count > 1) answer(`Deleted ${counted(count, "beat")}. The gap can count as a pause: if it is only noise, undo this and mark it unreadable (U).`, false, 10_000);
    await reload();
  },
  family: (label, family) => changeAndShow({ many: { signal: "ecg", label, family } }),
  stretch(entry) {
    const { fromS, toS } = ui.chosen;
    ui.chosen = { type: "moment", timeS: fromS };
    return changeAndShow({ entry: { ...entry, start_s: fromS, stop_s: toS } }, fromS);
  },
  unreadable() {
    const { signal } = chosenAs("range");
    if (!signal) throw new Error("no beats or breaths were found there");
    return commands.stretch({ action: "unreadable", signal });
  },
  name() { chosenAs("range"); byId("segment").elements.title.focus(); },
  segment: (name) => chosenAs("range") && commands.stretch({ action: "segment", name }),
  remark() {
    if (!about.stripS) throw new Error("a strip needs an ECG");
    byId("strip").elements.remark.focus();
  },
  // What is shorter than a row of the strip stands in its middle.
  async strip(remark) {
    const { timeS = middleS(), fromS = timeS, toS = timeS } = ui.chosen ?? {};
    const isVisible = toS >= ui.fromS && fromS <= ui.fromS + ui.spanS;
    const lengthS = Math.max(isVisible ? toS - fromS : 0, about.stripS), centreS = isVisible ? (fromS + toS) / 2 : middleS();
    const startS = Math.max(Math.min(centreS - lengthS / 2, about.durationS - lengthS), 0);
    await changeAndShow({ entry: { action: "strip", start_s: startS, stop_s: startS + lengthS, remark } }, centreS);
    answer("The report will show this strip. It can be taken back under Corrections.");
  },
  mark: (kind) => chosenAs("range") && commands.stretch({ action: "episode", kind, verdict: "confirm" }),
  verdict(verdict) {
    const isListed = episodeList.ticked.size || (ui.chosen?.type === "episode" && ui.chosen.fromS === episodeList.current?.fromS && ui.chosen.kind === episodeList.current.kind);
    if (ui.tab === "episodes" && isListed) return commands.verdicts(verdict);
    return commands.stretch({ action: "episode", kind: chosenAs("episode").kind, verdict });
  },
  threshold() {
    const { timeS } = chosenAs("beat", "moment");
    return changeAndShow({ entry: { action: "threshold", time_s: timeS } }, timeS);
  },
  reading(entry, at) { ui.reading = at; return changeAndShow({ entry }); },

  async remove(id, isRemoval = false) {
    await reverse([{ id, isRemoval }], done);
    undone.length = 0;
  },
  restore: (id) => commands.remove(id, true),
  async adopt(path) {
    const { count } = await change(path, null, "adopt");
    about.unapplied = about.unapplied.filter((one) => one.path !== path);
    answer(`Adopted ${counted(count, "correction")}.`);
    await reload();
  },
  undo: () => (done.length ? reverse(done, undone) : answer("This tab has nothing to undo. Any correction can be taken back under Corrections.")),
  redo: () => (undone.length ? reverse(undone, done) : answer("Nothing to redo.")),
  report() {
    const [trigger] = all("[data-command=report]");
    trigger.disabled = true;
    answer("Writing the report…", false, 600_000);
    const show = ({ path, notes }) => answer([`Report written: ${path}`, ...notes].join(" "), false, 20_000);
    track(tell("report", byId("full").control.checked ? "full" : "").then(show).finally(() => { trigger.disabled = false; }));
  },
  reload,

  async start() {
    [about, state] = await Promise.all([ask("about"), ask("state")]);
    const kept = JSON.parse(sessionStorage.getItem(PLACE_KEY)), hasSamples = about.lanes.some((lane) => lane.rateHz);
    about.lanes.forEach((lane, number) => Object.assign(lane, { number, isShown: kept ? !kept.hidden[number] : number < 12 }));
    ui.signal = Object.keys(state.tracks)[0] ?? "";
    Object.assign(ui, { spanS: hasSamples ? 10 : ui.signal ? 20 : about.durationS }, kept?.ui);
    if (!state.tracks.ecg) ui.family = null;
    done.push(...(kept?.done ?? []));
    undone.push(...(kept?.undone ?? []));
    showAbout();
    showState();
    addEventListener("pagehide", keepPlace);
    await loadGrid(kept?.gridKey).catch(() => commands.closeGrid());
    await (about.durationS ? setView(kept ? ui.fromS : 0) : loadView());
    track(loadFigures());
    setTimeout(poll, POLL_MS);
  },
};

// Another tab, or another program, may have changed the corrections.
async function poll() {
  try {
    const { revision } = await ask("revision");
    if (revision !== state.revision && !unfinished) run("reload");
    else showSaved();
  } catch (error) {
    if (!byId("saved").classList.contains("lost")) answer(error.message, true);
  }
  setTimeout(poll, POLL_MS);
}
