// Turning keys, clicks and drags into commands.
const DRAG_PX = 4; // a pointer that moves less has clicked
const KEYS = {
  ".": ["next", "beat"], ",": ["previous", "beat"],
  d: ["next", "doubtful"], e: ["next", "ectopic"], p: ["next", "episode"], m: ["next", "marker"],
  ArrowRight: ["pan", 0.9], ArrowLeft: ["pan", -0.9], Home: ["centre", 0], End: ["centre", Infinity],
  "+": ["zoom", 0.5], "=": ["zoom", 0.5], "-": ["zoom", 2], r: ["cleaned"], c: ["tool", "measure"],
  n: ["label", "N"], s: ["label", "S"], v: ["label", "V"], q: ["label", "Q"],
  Delete: ["delete"], Backspace: ["delete"], "[": ["nudge", -1], "]": ["nudge", 1],
  u: ["unreadable"], g: ["name"], k: ["remark"], t: ["threshold"], y: ["verdict", "confirm"], x: ["verdict", "reject"],
  i: ["split"], b: ["anchor"], h: ["gain", 2], 0: ["gain", 0], f: ["nextFamily", 1], "/": ["toFilter"],
  1: ["tab", "figures"], 2: ["tab", "shapes"], 3: ["tab", "episodes"], 4: ["tab", "corrections"],
  Escape: ["nothing"], "?": ["help"],
};
const SHIFTED_KEYS = { i: ["merge"], h: ["gain", 0.5], f: ["nextFamily", -1] };
// Steps of cells, rows and pages. The episodes leave the keys that go sideways to the traces.
const LIST_STEPS = { ArrowUp: [0, -1, 0], ArrowDown: [0, 1, 0], PageUp: [0, 0, -1], PageDown: [0, 0, 1] };
const GRID_STEPS = { ...LIST_STEPS, ArrowLeft: [-1, 0, 0], ArrowRight: [1, 0, 0], Home: [-Infinity, 0, 0], End: [Infinity, 0, 0] };
let hover = null; // the pointer's last event over the traces

// Found when its turn comes, since the keys before it may have opened a list.
function commandOf(key, { shiftKey, altKey, ctrlKey, metaKey }, pointer) {
  const list = about.durationS && activeList(), step = list && (list === grid ? GRID_STEPS : LIST_STEPS)[key];
  if (metaKey || (ctrlKey && !altKey)) return [{ z: shiftKey ? "redo" : "undo", y: "redo", a: list && "tickAll" }[key]];
  if (!about.durationS || (altKey && key.length > 1)) return [];
  if (step) return ["step", step, shiftKey];
  if (list && [" ", "o"].includes(key)) return key === "o" ? ["order", shiftKey] : ["tick"];
  if (key === "a") return pointer ? addingAt(pointer, altKey) : [];
  const [command, value] = (shiftKey && SHIFTED_KEYS[key]) || KEYS[key] || [];
  if (shiftKey && command === "next" && value !== "beat") return ["previous", value];
  return [command, shiftKey && command === "pan" ? value / 9 : value];
}

commands.key = (...press) => {
  const [command, ...values] = commandOf(...press);
  return command && commands[command](...values);
};

document.onkeydown = (event) => {
  const { target } = event;
  if (target.matches("input[type=text], select") || byId("help").open) {
    if (event.key === "Escape" || (event.key === "Enter" && target.form === byId("episode-filter"))) {
      if (event.key === "Enter") event.preventDefault();
      target.blur();
    }
    return;
  }
  if (!state || (event.key === " " && target.matches("button, input"))) return;
  // A keyboard of another alphabet keeps the places of the Latin letters.
  const isOtherLetter = event.key.length === 1 && event.key > "~" && event.code.startsWith("Key");
  const key = isOtherLetter ? event.code[3].toLowerCase() : event.key.length === 1 ? event.key.toLowerCase() : event.key;
  if (commandOf(key, event, hover)[0]) event.preventDefault();
  else if (!unfinished) return;
  // A held key must not run on after it is let go.
  if (!event.repeat || unfinished < 2) run("key", key, event, hover);
};

document.onclick = ({ target, detail }) => {
  const control = target.closest("[data-command]"), { command, value } = control?.dataset ?? {};
  // After a click, Space is for the lists and must not press that button again.
  if (detail) control?.blur();
  if (command) run(command, value, +target.closest("[data-family]")?.dataset.family);
};

function onSubmit(id, act) {
  byId(id).onsubmit = (event) => {
    event.preventDefault();
    const [input] = event.target.elements;
    act(input.value.trim());
    input.value = "";
    document.activeElement.blur();
  };
}

onSubmit("segment", (name) => run("segment", name));
onSubmit("strip", (remark) => run("strip", remark));
onSubmit("go", (text) => {
  const [, day, hours, minutes, seconds] = text.match(/^(?:d(\d+) )?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?$/) ?? [];
  let timeS = hours ? 86400 * ((day ?? 1) - 1) + 3600 * hours + 60 * minutes + +(seconds ?? 0) - sinceMidnightS(about.clock) : +text;
  if (timeS < 0 && !day) timeS += 86400;
  if (hours) timeS -= clockMovedS(about.clock, timeS - clockMovedS(about.clock, timeS));
  if (text && timeS >= 0 && timeS <= about.durationS) run("show", timeS);
  else answer(`Give a time in the recording, such as ${timeText(about.durationS / 2)}, or seconds from its start.`, true);
});
byId("kind").onchange = ({ target }) => {
  run("mark", target.value);
  target.value = "";
  target.blur();
};
byId("grid-order").onchange = ({ target }) => {
  run("gridOrder", target.value);
  target.blur();
};
byId("episode-filter").onchange = ({ target }) => run("filter", { [target.name]: target.value });
byId("person").onchange = () => run("person");

const laneAt = (y) => about.lanes.find((lane) => lane.isShown && y >= lane.top && y < lane.top + lane.height);

// The row whose point is closest to the pointer, if it lies within reach.
function closest(count, pointOf, { offsetX, offsetY }, reachPx) {
  let best = -1;
  for (let at = 0; at < count; at++) {
    const [x, y = offsetY] = pointOf(at), distancePx = Math.hypot(x - offsetX, y - offsetY);
    if (distancePx < reachPx) [best, reachPx] = [at, distancePx];
  }
  return best;
}

function beatAt(event) {
  const signal = laneAt(event.offsetY)?.kind, timeS = seen.beats[signal]?.timeS ?? [];
  const at = closest(timeS.length, (row) => [plots.traces.x(timeS[row])], event, event.pointerType === "touch" ? 20 : 10);
  return at < 0 ? null : { signal, timeS: timeS[at] };
}

function addingAt({ offsetX, offsetY }, isExact) {
  const signal = laneAt(offsetY)?.kind;
  return state.tracks[signal] ? ["add", signal, plots.traces.valueAt(offsetX), !isExact] : [];
}

function addAt(pointer, isExact) {
  const command = addingAt(pointer, isExact);
  if (command.length) run(...command);
}

// `grip` gets the press, and returns what to do on `drag`, `drop` and `click`.
function onPointer(plot, grip) {
  const { canvas } = plot;
  canvas.onpointerdown = (down) => {
    if (down.button || !down.isPrimary) return;
    document.activeElement.blur();
    const start = { offsetX: down.offsetX, offsetY: down.offsetY, pointerType: down.pointerType, altKey: down.altKey };
    const own = grip(start), { drag, drop } = down.shiftKey || ui.tool === "measure" ? calipers(plot, start) : own;
    let hasMoved = false;
    canvas.setPointerCapture(down.pointerId);
    canvas.onpointermove = (event) => {
      hasMoved ||= Math.hypot(event.offsetX - start.offsetX, event.offsetY - start.offsetY) > DRAG_PX;
      if (hasMoved) drag(event);
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      canvas.onpointermove = canvas.onpointerup = canvas.onpointercancel = null;
      if (event.type === "pointercancel") commands.choose(null);
      else if (hasMoved) drop?.(event);
      else own.click();
    };
  };
}

function calipers(plot, start) {
  const lane = plot === plots.traces ? laneAt(start.offsetY) : null;
  const signal = !lane ? ui.signal : lane.kind in SIGNAL_NAMES ? lane.kind : "";
  return {
    drag({ offsetX, offsetY }) {
      const [fromS, toS] = [start.offsetX, offsetX].map((x) => clamp(plot.valueAt(x), 0, about.durationS)).sort((a, b) => a - b);
      commands.choose({ type: "range", signal, lane, fromS, toS, heightsPx: lane && [start.offsetY, offsetY] });
    },
  };
}

function slide(fromS, spanS) {
  track(setView(fromS, spanS));
  draw();
}

onPointer(plots.overview, (start) => {
  const goTo = ({ offsetX }) => slide(plots.overview.valueAt(offsetX) - ui.spanS / 2);
  return { drag: goTo, click: () => run("show", clamp(plots.overview.valueAt(start.offsetX), 0, about.durationS)) };
});

onPointer(plots.intervals, (start) => {
  const plot = plots.intervals, { timeS } = seen.wide;
  return {
    drag: ({ offsetX }) => slide(clamp(plot.valueAt(offsetX) - ui.spanS / 2, plot.from, plot.to - ui.spanS)),
    click() {
      const near = closest(timeS.length, (at) => [plot.x(timeS[at]), plot.yOf(at)], start, 14);
      const at = near >= 0 ? near : closest(timeS.length, (row) => [plot.x(timeS[row])], start, 14);
      if (at >= 0) run("beat", ui.signal, timeS[at]);
      else run("show", plot.valueAt(start.offsetX));
    },
  };
});

onPointer(plots.traces, (start) => {
  const plot = plots.traces, beat = beatAt(start), { fromS, chosen } = ui, timeS = plot.valueAt(start.offsetX);
  function click() {
    const episode = start.offsetY < BAND_PX && state.episodes.find(([, startS, stopS]) => startS <= timeS && timeS <= stopS);
    if (episode) run("choose", { type: "episode", kind: episode[0], fromS: episode[1], toS: episode[2] });
    else if (beat) run("beat", beat.signal, beat.timeS, true);
    else if (ui.tool === "add") addAt(start, start.altKey);
    else run("choose", { type: "moment", timeS });
  }
  // Only a beat that is already chosen can be dragged, so that moving the trace never moves a beat.
  if (beat && chosen?.type === "beat" && chosen.signal === beat.signal && Math.abs(chosen.timeS - beat.timeS) < 0.002) {
    return {
      click,
      drag: ({ offsetX }) => commands.choose({ ...chosen, draggedS: plot.valueAt(offsetX) }),
      drop: ({ offsetX, altKey }) => run("move", plot.valueAt(offsetX), !altKey),
    };
  }
  return { click, drag: ({ offsetX }) => slide(fromS - (offsetX - start.offsetX) / plot.perUnit) };
});

plots.traces.canvas.addEventListener("pointermove", ({ offsetX, offsetY }) => { hover = { offsetX, offsetY }; });
plots.traces.canvas.onpointerleave = () => { hover = null; };
plots.traces.canvas.ondblclick = (event) => ui.tool !== "add" && !beatAt(event) && addAt(event, event.altKey);

function onWheel(plot, zoom) {
  plot.canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const [sideways, down] = [event.deltaX, event.deltaY].map((delta) => delta * (event.deltaMode ? 30 : 1));
    if (Math.abs(sideways) > Math.abs(down)) slide(ui.fromS + sideways / plot.perUnit);
    else zoom(Math.exp(down / 400), plot.valueAt(event.offsetX));
  }, { passive: false });
}

onWheel(plots.traces, (factor, aboutS) => {
  const spanS = clamp(ui.spanS * factor, SHORTEST_SPAN_S, about.limits.traceS);
  slide(aboutS - ((aboutS - ui.fromS) * spanS) / ui.spanS, spanS);
});
onWheel(plots.intervals, (factor) => {
  ui.wideSpanS = clamp(ui.wideSpanS * factor, ui.spanS, Math.min(about.durationS, about.limits.beatsS));
  ui.wideFromS = middleS() - ui.wideSpanS / 2;
  slide(ui.fromS);
});

plots.poincare.canvas.onclick = (event) => {
  const { timeS } = figures.poincare, at = closest(timeS.length, plots.poincare.pointOf, event, 20);
  if (at >= 0) run("beat", ui.signal, timeS[at]);
};

plots.readings.canvas.onclick = ({ offsetX }) => {
  ui.reading = clamp(Math.round(plots.readings.valueAt(offsetX)), 0, cuff.rows.length - 1);
  showReadings();
  byId("reading-rows").querySelector(".current").scrollIntoView({ block: "nearest" });
};

window.onresize = () => state && track(Promise.all([loadView(), loadFigures(), loadGrid(), showTab()]));
run("start");
