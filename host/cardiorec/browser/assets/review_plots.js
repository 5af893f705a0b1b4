// Drawing on canvases. Everything here reads `ui`, `about`, `state`, `seen` and `figures`, and changes none of them.
const INK = "#1b1f24", SOFT = "#565d68", RULE = "#d9dde3", GREY = "#8a8f98", BLUE = "#0072b2", AMBER = "#e69f00";
const LABELS = "NSVQ";
const LABEL_COLOURS = [BLUE, "#009e73", "#d55e00", "#cc79a7"];
const DOUBTFUL = 4, BY_HAND = 8, NORMAL_INTERVAL = 16; // a beat's flags, as review_beats.py sets them
const EPISODE_COLOURS = {
  ventricular: "#d55e00", irregular: "#cc79a7", pause: INK, supraventricular: "#009e73", bigeminy: AMBER, trigeminy: "#56b4e9",
};
const LANE_HEIGHTS_PX = { ecg: 170, intervals: 220, pulse: 112, respiration: 70, series: 120, other: 80 };
const LEFT_PX = 42, AXIS_PX = 18, BAND_PX = 16;
const TICK_STEPS_S = [0.04, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800, 604800];
const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.max(low, Math.min(value, high));

class Plot {
  constructor(canvas) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
  }

  // Clears it, and returns false while it is hidden.
  begin(from, to, leftPx = LEFT_PX) {
    const { canvas, pen } = this, scale = devicePixelRatio;
    Object.assign(this, { from, to, left: leftPx, width: canvas.clientWidth, height: canvas.clientHeight });
    const [width, height] = [this.width, this.height].map((size) => Math.round(size * scale));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    pen.setTransform(scale, 0, 0, scale, 0, 0);
    pen.clearRect(0, 0, this.width, this.height);
    pen.textBaseline = "middle";
    this.perUnit = (this.width - leftPx) / (to - from);
    return this.width > 0;
  }

  x(value) { return this.left + (value - this.from) * this.perUnit; }
  valueAt(x) { return this.from + (x - this.left) / this.perUnit; }

  box(x, y, width, height, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(x, y, width, height);
  }

  band(from, to, y, height, colour, leastPx = 1.5) {
    if (to < this.from || from > this.to) return;
    const left = Math.max(this.x(from), this.left);
    this.box(left, y, Math.max(Math.min(this.x(to), this.width) - left, leastPx), height, colour);
  }

  text(text, x, y, colour = SOFT, align = "left", weight = 400, sizePx = 11) {
    Object.assign(this.pen, { fillStyle: colour, textAlign: align, font: `${weight} ${sizePx}px system-ui, sans-serif` });
    this.pen.fillText(text, x, y);
  }

  // Text on a pale ground, kept inside the plot.
  tag(text, x, y, colour = INK) {
    this.pen.font = "600 12px system-ui, sans-serif";
    const width = this.pen.measureText(text).width + 8, left = clamp(x, this.left, this.width - width);
    this.box(left, y - 8, width, 16, "#ffffffdd");
    this.text(text, left + 4, y, colour, "left", 600, 12);
  }

  // A point that is not a number breaks the line. Short paths are much quicker to draw than one long one.
  line(count, xOf, yOf, colour, widthPx = 1) {
    const { pen } = this;
    Object.assign(pen, { strokeStyle: colour, lineWidth: widthPx, lineJoin: "bevel" });
    pen.beginPath();
    for (let at = 0, isDown = false; at < count; at++) {
      const x = xOf(at), y = yOf(at);
      if (Number.isNaN(y)) { isDown = false; continue; }
      if (isDown) pen.lineTo(x, y);
      if (at % 64 === 0) { pen.stroke(); pen.beginPath(); }
      if (!isDown || at % 64 === 0) pen.moveTo(x, y);
      isDown = true;
    }
    pen.stroke();
  }

  clipped(top, height, draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(this.left, top, this.width - this.left, height);
    this.pen.clip();
    draw();
    this.pen.restore();
  }

  // Draws the scale, and returns the function from a value to its height.
  scale(low, high, top, bottom) {
    const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
    const step = roundStep((high - low) / clamp((bottom - top) / 16, 1, 6));
    for (let value = Math.ceil(low / step) * step; value <= high; value += step) {
      this.box(this.left, Math.round(y(value)), this.width, 1, "#eef0f3");
      this.text(String(+value.toPrecision(6)), this.left - 5, y(value), SOFT, "right");
    }
    return y;
  }

  timeAxis() {
    const top = this.height - AXIS_PX, stepS = TICK_STEPS_S.find((one) => one * this.perUnit >= 85) ?? TICK_STEPS_S.at(-1);
    this.box(this.left, top, this.width, 1, RULE);
    const offsetS = stepS >= 1 ? sinceMidnightS(about.clock) : 0;
    for (let tick = Math.ceil((this.from + offsetS) / stepS); tick * stepS - offsetS <= this.to; tick++) {
      const timeS = tick * stepS - offsetS, x = this.x(timeS);
      this.box(Math.round(x), top, 1, 4, GREY);
      const text = timeText(timeS, stepS < 0.1 ? 2 : stepS < 1 ? 1 : 0, stepS >= 7200);
      if (x < this.width - 26) this.text(text, x, top + 11, SOFT, "center");
    }
  }
}

const plots = Object.fromEntries(
  ["overview", "intervals", "traces", "poincare", "spectrum", "readings"].map((id) => [id, new Plot(byId(id))]),
);

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * 0.999);
}

function timeText(timeS, decimals = 0, withDay = about.durationS > 86400) {
  const totalS = Math.max(0, +(timeS + sinceMidnightS(about.clock) + clockMovedS(about.clock, timeS)).toFixed(decimals)), two = (value) => String(Math.floor(value)).padStart(2, "0");
  const rest = `${two((totalS / 60) % 60)}:${(totalS % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0")}`;
  if (!about.clock.start) return `${Math.floor(totalS / 3600)}:${rest}`;
  const day = withDay && about.durationS > 86400 ? `d${Math.floor(totalS / 86400) + 1} ` : "";
  return `${day}${two((totalS / 3600) % 24)}:${rest}`;
}

function lengthText(lengthS) {
  if (lengthS < 3) return `${Math.round(1000 * lengthS)} ms`;
  if (lengthS < 60) return `${+lengthS.toFixed(1)} s`;
  const [large, small, units] = lengthS < 3600 ? [60, 1, ["min", "s"]] : [3600, 60, ["h", "min"]];
  const rounded = Math.round(lengthS / small) * small, rest = (rounded % large) / small;
  return `${Math.floor(rounded / large)} ${units[0]}${rest ? ` ${rest} ${units[1]}` : ""}`;
}

// The lowest and highest value, less `share` of them at each end, with a margin.
function extent(values, leastSpan, share = 0) {
  const known = Float32Array.from(values).filter(Number.isFinite).sort();
  if (!known.length) return [0, leastSpan || 1];
  const cut = Math.floor(share * known.length), low = known[cut], high = known[known.length - 1 - cut];
  const margin = Math.max(0.08 * (high - low), (leastSpan - (high - low)) / 2) || 1;
  return [low - margin, high + margin];
}

function beatColour(flags) {
  if (flags & DOUBTFUL) return AMBER;
  return flags & 3 || flags & NORMAL_INTERVAL ? LABEL_COLOURS[flags & 3] : GREY;
}

function drawUnreadable(plot, spansS, top, height) {
  for (let at = 0; at < (spansS?.length ?? 0); at += 2) plot.band(spansS[at], spansS[at + 1], top, height, "#8a8f9840", 0.5);
}

// Episodes, segments, strips, markers, the threshold and the calipers: the same on all three plots.
function drawEvents(plot) {
  const bottom = plot.height - AXIS_PX;
  let freeX = 0;
  const name = (text, timeS, y, colour) => {
    const x = Math.max(plot.x(timeS), plot.left) + 3;
    if (x < freeX) return;
    plot.text(text.slice(0, 40), x, y, colour, "left", 600);
    freeX = x + plot.pen.measureText(text.slice(0, 40)).width + 6;
  };
  const isIn = (fromS, toS) => toS >= plot.from && fromS <= plot.to;
  const drawnToS = {}; // ten days have many episodes to a pixel, and one of a kind is enough
  for (const [kind, fromS, toS] of state.episodes) {
    if (!isIn(fromS, toS) || toS < drawnToS[kind]) continue;
    drawnToS[kind] = toS + 1 / plot.perUnit;
    plot.band(fromS, toS, 0, 4, EPISODE_COLOURS[kind]);
    if (plot !== plots.overview && (toS - fromS) * plot.perUnit > 60) name(kind, fromS, 11, EPISODE_COLOURS[kind]);
  }
  freeX = 0;
  for (const [timeS, text] of about.markers) {
    if (!isIn(timeS, timeS)) continue;
    plot.box(plot.x(timeS), 4, 1, bottom - 4, "#1b1f2466");
    name(text, timeS, plot === plots.traces ? BAND_PX + 36 : 23, INK);
  }
  freeX = 0;
  for (const segment of state.segments) {
    if (!isIn(segment.start_s, segment.stop_s)) continue;
    plot.band(segment.start_s, segment.stop_s, bottom - 13, 13, "#56b4e955");
    plot.band(segment.start_s, segment.start_s, bottom - 13, 13, BLUE);
    name(segment.name, segment.start_s, bottom - 6, "#004c77");
  }
  freeX = 0;
  for (const [fromS, toS, remark] of state.strips) {
    if (!isIn(fromS, toS)) continue;
    plot.band(fromS, toS, bottom - 27, 13, "#009e7344");
    if (plot === plots.traces) name(remark ? `Strip: ${remark}` : "Strip", fromS, bottom - 20, "#005c43");
  }
  if (figures?.thresholdS != null && isIn(figures.thresholdS, figures.thresholdS)) {
    plot.band(figures.thresholdS, figures.thresholdS, 0, bottom, "#d55e00", 2);
    plot.tag("threshold", plot.x(figures.thresholdS) + 3, bottom - 24, "#a34700");
  }
  const { chosen } = ui;
  if (chosen?.toS !== undefined) {
    plot.band(chosen.fromS, chosen.toS, 0, bottom, "#e69f0026");
    for (const edgeS of [chosen.fromS, chosen.toS]) plot.band(edgeS, edgeS, 0, bottom, "#9c6b00", 1);
  } else if (chosen?.type === "moment") plot.band(chosen.timeS, chosen.timeS, 0, bottom, INK, 1);
}

function drawOverview() {
  const plot = plots.overview, track = state.tracks[ui.signal], rates = track ?? state.rates;
  if (!plot.begin(0, about.durationS)) return;
  const bottom = plot.height - AXIS_PX;
  drawUnreadable(plot, track?.unreadableS, 0, bottom);
  if (track) plot.band(ui.wideFromS, ui.wideFromS + ui.wideSpanS, 0, bottom, "#0072b218");
  if (rates) {
    const y = plot.scale(...extent(rates.rate, 20), 20, bottom - 3);
    plot.line(rates.rate.length, (at) => plot.x(rates.timeS[at]), (at) => y(rates.rate[at]), INK);
    plot.text("bpm", LEFT_PX - 5, 8, SOFT, "right", 600);
  }
  for (const [name, top, colour] of [["ectopic", 6, LABEL_COLOURS[2]], ["doubtful", 11, AMBER]]) {
    for (const timeS of track?.marks[name] ?? []) plot.box(plot.x(timeS), top, 1, 4, colour);
  }
  drawEvents(plot);
  plot.band(ui.fromS, ui.fromS + ui.spanS, 0, bottom, ui.spanS * plot.perUnit > 8 ? "#0072b230" : "#0072b2aa", 2);
  plot.timeAxis();
}

function drawIntervals() {
  const plot = plots.intervals, beats = seen.wide;
  if (!beats || !plot.begin(ui.wideFromS, ui.wideFromS + ui.wideSpanS)) return;
  const bottom = plot.height - AXIS_PX, { timeS, intervalS, flags } = beats;
  const [lowMs, highMs] = extent(intervalS.map((one) => 1000 * Math.min(one, 3)), 100, timeS.length > 2000 ? 0.001 : 0);
  const y = plot.scale(lowMs, highMs, 18, bottom - 3);
  plot.yOf = (at) => y(clamp(1000 * intervalS[at], lowMs, highMs));
  plot.text("ms", LEFT_PX - 5, 8, SOFT, "right", 600);
  plot.clipped(0, bottom, () => {
    drawUnreadable(plot, state.tracks[ui.signal]?.unreadableS, 0, bottom);
    plot.band(ui.fromS, ui.fromS + ui.spanS, 0, bottom, "#0072b222", 2);
    const isSparse = timeS.length < plot.width;
    if (isSparse) plot.line(timeS.length, (at) => plot.x(timeS[at]), plot.yOf, "#b9c2cc");
    // The plain beats first, so that none hides an odd one.
    for (const isPlain of [true, false]) {
      const size = (isSparse ? 3 : 1.5) + (isPlain ? 0 : 2);
      flags.forEach((one, at) => {
        if (!(one & (3 | DOUBTFUL)) === isPlain) plot.box(plot.x(timeS[at]) - size / 2, plot.yOf(at) - size / 2, size, size, beatColour(one));
      });
    }
    const at = chosenRow(beats, ui.signal);
    if (at >= 0) drawRing(plot, plot.x(timeS[at]), plot.yOf(at));
    drawEvents(plot);
  });
  plot.timeAxis();
}

function chosenRow(beats, signal) {
  const { chosen } = ui;
  if (chosen?.type !== "beat" || chosen.signal !== signal || !beats) return -1;
  return beats.timeS.findIndex((timeS) => Math.abs(timeS - chosen.timeS) < 0.002);
}

function drawRing({ pen }, x, y) {
  Object.assign(pen, { strokeStyle: INK, lineWidth: 1.5 });
  pen.beginPath();
  pen.arc(x, y, 6, 0, 2 * Math.PI);
  pen.stroke();
}

// The shown lanes, each with its place on the canvas.
function layOutLanes() {
  const shown = about.lanes.filter((lane) => lane.isShown);
  // They shrink to fit the window, as far as they stay readable.
  const roomPx = innerHeight - plots.traces.canvas.offsetTop - BAND_PX - AXIS_PX - 26;
  const share = clamp(roomPx / shown.reduce((sum, lane) => sum + LANE_HEIGHTS_PX[lane.kind], 0), 0.5, 1);
  let top = BAND_PX;
  for (const lane of shown) {
    Object.assign(lane, { top, height: Math.round(LANE_HEIGHTS_PX[lane.kind] * share) });
    top += lane.height;
  }
  plots.traces.canvas.style.height = `${top + AXIS_PX}px`;
  return shown;
}

function drawTraces() {
  const plot = plots.traces, lanes = layOutLanes();
  if (!plot.begin(ui.fromS, ui.fromS + ui.spanS)) return;
  for (const lane of lanes) {
    const trace = seen.traces[lane.number], beats = seen.beats[lane.kind];
    const isFirst = lanes.find((other) => other.kind === lane.kind) === lane;
    let title = lane.name + (trace?.isCleaned ? ", cleaned" : "");
    plot.box(0, lane.top, plot.width, 1, RULE);
    if (lane.kind === "intervals") drawStems(plot, lane, beats);
    else if (trace) title += drawTrace(plot, lane, trace, isFirst && beats ? 26 : 6);
    plot.clipped(lane.top, lane.height, () => {
      const unreadableS = lane.kind === "respiration" ? state.breathingUnreadableS : state.tracks[lane.kind]?.unreadableS;
      drawUnreadable(plot, unreadableS, lane.top, lane.height);
      if (beats) drawBeats(plot, lane, beats, isFirst);
      plot.tag(title, plot.width, lane.top + lane.height - (lane === lanes.at(-1) ? 22 : 9), SOFT);
    });
  }
  plot.clipped(0, plot.height, () => {
    drawEvents(plot);
    drawCalipers(plot);
  });
  plot.timeAxis();
}

// Returns what the title should say of the scale.
function drawTrace(plot, lane, { values, timeS, firstS, stepS }, headPx) {
  const top = lane.top + headPx, bottom = lane.top + lane.height - 4, [low, high] = extent(values, lane.kind === "series" ? 10 : 0, timeS ? 0 : 0.001);
  const squarePx = 0.2 * plot.perUnit, isPaper = lane.kind === "ecg" && squarePx >= 5;
  let y, perUnit = (bottom - top) / (high - low), scaleText = lane.unit && ` (${lane.unit})`;
  if (timeS) y = plot.scale(low, high, top, bottom);
  else {
    // As on paper the squares are square, and the gain goes in doublings of 10 mm/mV.
    const perSquare = 0.5 * 2 ** Math.ceil(Math.log2(squarePx / perUnit / 0.5));
    const isCalibrated = isPaper && lane.unit === "mV", gain = ui.gains[lane.number];
    perUnit = gain ?? (isCalibrated ? squarePx / perSquare : perUnit);
    if (isCalibrated) scaleText = ` · square: 0.2 s, ${+(squarePx / perUnit).toPrecision(3)} mV`;
    else if (isPaper) scaleText += " · square: 0.2 s";
    if (gain) scaleText += " · gain set by hand";
    // Where the peaks no longer fit, the baseline must stay in sight.
    const [below, above] = gain ? extent(values, 1e-9, 0.45) : [low, high], roomUnits = (0.3 * (bottom - top)) / perUnit;
    const middle = clamp((low + high) / 2, (below + above) / 2 - roomUnits, (below + above) / 2 + roomUnits);
    y = (value) => (top + bottom) / 2 - (value - middle) * perUnit;
    const unitStep = roundStep(20 / perUnit);
    plot.box(LEFT_PX - 4, bottom - unitStep * perUnit, 1.5, unitStep * perUnit, SOFT);
    plot.text(String(+unitStep.toPrecision(2)), LEFT_PX - 8, bottom - 17, SOFT, "right");
    plot.text(lane.unit.slice(0, 5), LEFT_PX - 8, bottom - 5, SOFT, "right");
  }
  lane.perUnit = perUnit;
  plot.clipped(lane.top, lane.height, () => {
    if (isPaper) drawPaper(plot, lane, squarePx);
    const x = timeS ? (at) => plot.x(timeS[at]) : (at) => plot.x(firstS + at * stepS);
    plot.line(values.length, x, (at) => y(values[at]), INK, values.length > 2 * plot.width ? 1 : 1.3);
  });
  return scaleText;
}

function drawPaper(plot, { top, height }, squarePx) {
  for (const [parts, colour] of [[5, "#fbeaea"], [1, "#f2c4c4"]]) {
    const stepS = 0.2 / parts, stepPx = squarePx / parts;
    if (stepPx < 3.4) continue;
    for (let at = Math.ceil(plot.from / stepS); at * stepS < plot.to; at++) plot.box(Math.round(plot.x(at * stepS)), top, 1, height, colour);
    for (let y = top + height; y > top; y -= stepPx) plot.box(plot.left, Math.round(y), plot.width, 1, colour);
  }
}

function drawStems(plot, lane, beats) {
  if (!beats) return;
  const bottom = lane.top + lane.height, { timeS, intervalS, flags } = beats;
  const y = plot.scale(0, extent(intervalS.map((one) => 1000 * Math.min(one, 3)), 100)[1], lane.top + 30, bottom - 6);
  plot.clipped(lane.top + 28, lane.height - 28, () => {
    flags.forEach((one, at) => plot.box(plot.x(timeS[at]) - 1, y(1000 * intervalS[at]), 2, lane.height, beatColour(one)));
  });
}

function drawBeats(plot, lane, beats, withText) {
  const { timeS, intervalS, flags } = beats, chosen = chosenRow(beats, lane.kind), roomPx = plot.width / (timeS.length || 1);
  flags.forEach((one, at) => {
    const x = plot.x(at === chosen ? (ui.chosen.draggedS ?? timeS[at]) : timeS[at]), isPlain = !(one & (3 | DOUBTFUL | BY_HAND));
    const colour = one & DOUBTFUL ? "#b37a00" : LABEL_COLOURS[one & 3];
    if (at === chosen) plot.box(x - 9, lane.top, 18, lane.height, "#0072b230");
    if (at === chosen || roomPx > 8 || !isPlain) plot.box(x - 0.5, lane.top + 20, 1, at === chosen ? lane.height : 8, colour);
    if (!withText) return;
    if (roomPx > 14 || !isPlain) plot.text(one & DOUBTFUL ? `${one & 3 ? LABELS[one & 3] : ""}?` : LABELS[one & 3], x, lane.top + 10, colour, "center", 700, 13);
    if (one & BY_HAND) plot.box(x - 6, lane.top + 17, 12, 2, colour);
    if (intervalS[at] * plot.perUnit > 42) {
      const middleX = plot.x(timeS[at] - intervalS[at] / 2);
      plot.text(Math.round(1000 * intervalS[at]), middleX, lane.top + 10, one & NORMAL_INTERVAL ? INK : GREY, "center");
    }
  });
}

function calipersText({ fromS, toS, lane, heightsPx }) {
  const parts = [lengthText(toS - fromS)];
  if (toS - fromS >= 0.2 && toS - fromS <= 3) parts.push(`${Math.round(60 / (toS - fromS))} bpm`);
  if (lane?.perUnit && heightsPx) parts.push(`${+(Math.abs(heightsPx[1] - heightsPx[0]) / lane.perUnit).toPrecision(2)} ${lane.unit}`.trim());
  return parts.join(" · ");
}

function drawCalipers(plot) {
  const { chosen } = ui;
  if (chosen?.type !== "range" || !chosen.heightsPx) return;
  for (const y of chosen.heightsPx) plot.band(chosen.fromS, chosen.toS, y, 1, "#9c6b00");
  plot.tag(calipersText(chosen), plot.x(chosen.fromS) + 2, Math.max(Math.min(...chosen.heightsPx) - 10, 9));
}

function drawPoincare() {
  const plot = plots.poincare, pairs = figures?.poincare;
  plot.canvas.hidden = !pairs?.timeS.length;
  if (plot.canvas.hidden) return;
  const { timeS, intervalS, nextS, flags } = pairs;
  const [lowMs, highMs] = extent([...extent(intervalS, 0.1), ...extent(nextS, 0.1)].map((one) => 1000 * one), 100);
  const bottom = plot.canvas.clientHeight - AXIS_PX;
  if (!plot.begin(lowMs, highMs)) return;
  const y = plot.scale(lowMs, highMs, 20, bottom), stepMs = roundStep((highMs - lowMs) / 5);
  for (let ms = Math.ceil(lowMs / stepMs) * stepMs; plot.x(ms) < plot.width - 14; ms += stepMs) plot.text(ms, plot.x(ms), bottom + 10, SOFT, "center");
  plot.line(2, (at) => plot.x(at ? highMs : lowMs), (at) => y(at ? highMs : lowMs), RULE);
  plot.text("Poincaré plot: each interval and the next (ms)", 0, 10, SOFT, "left", 600);
  plot.pointOf = (at) => [plot.x(1000 * intervalS[at]), y(1000 * nextS[at])];
  const size = timeS.length > 3000 ? 2 : 3;
  let colour; // setting it takes longer than drawing a point
  for (const isPlain of [false, true]) {
    flags.forEach((one, at) => {
      if (!!(one & NORMAL_INTERVAL) !== isPlain) return;
      if (colour !== beatColour(one)) plot.pen.fillStyle = `${(colour = beatColour(one))}b0`;
      const [pointX, pointY] = plot.pointOf(at);
      plot.pen.fillRect(pointX - size / 2, pointY - size / 2, size, size);
    });
  }
}

function drawSpectrum() {
  const plot = plots.spectrum, spectrum = figures?.spectrum;
  plot.canvas.hidden = !spectrum;
  if (!spectrum || !plot.begin(0, 0.5)) return;
  const { frequencyHz, density, bandsHz } = spectrum, bottom = plot.height - AXIS_PX;
  const peak = Math.max(...density.filter((_, at) => frequencyHz[at] >= bandsHz.lf[0])) * 1.15 || 1;
  plot.text("Spectrum (Hz)", 0, 10, SOFT, "left", 600);
  Object.entries(bandsHz).forEach(([name, [lowHz, highHz]], at) => {
    plot.band(lowHz, highHz, 20, bottom - 20, ["#8a8f9822", "#e69f0026", "#009e7322"][at]);
    plot.text(name.toUpperCase(), plot.x((lowHz + highHz) / 2), 28, SOFT, "center");
    plot.text(highHz, plot.x(highHz), bottom + 10, SOFT, "center");
  });
  plot.clipped(20, bottom - 19, () => {
    plot.line(density.length, (at) => plot.x(frequencyHz[at]), (at) => bottom - (density[at] / peak) * (bottom - 20), INK);
  });
}

// `at` is where the beat lies across the plot, if that needs showing.
function drawFamily(canvas, { beats, at: share }, [low, high]) {
  const plot = new Plot(canvas);
  plot.begin(0, 1, 0);
  if (share) plot.band(share - 0.07, share + 0.07, 0, plot.height, "#0072b214");
  const colour = beats.length > 5 ? "#1b1f2450" : INK;
  for (const row of beats) {
    plot.line(row.length, (at) => plot.x(at / row.length), (at) => plot.height * (high - row[at]) / (high - low), colour);
  }
}

function drawReadings(rows) {
  const plot = plots.readings;
  if (!plot.begin(-0.5, rows.length - 0.5)) return;
  const bottom = plot.height - AXIS_PX, barPx = clamp(0.5 * plot.perUnit, 1, 10);
  rows.forEach(({ isAsleep }, at) => isAsleep && plot.band(at - 0.5, at + 0.5, 0, bottom, "#8a8f9822"));
  const y = plot.scale(...extent(rows.flatMap(({ values }) => values.slice(0, 2).map((one) => one || NaN)), 40), 20, bottom);
  plot.text("mmHg", LEFT_PX - 3, 8, SOFT, "right", 600);
  const labelStep = Math.ceil(60 / plot.perUnit);
  rows.forEach(({ time, values: [systolic, diastolic], status }, at) => {
    if (at === ui.reading) plot.band(at - 0.5, at + 0.5, 0, bottom, "#0072b230");
    const colour = { kept: BLUE, rejected: LABEL_COLOURS[2] }[status] ?? GREY;
    if (systolic && diastolic) plot.box(plot.x(at) - barPx / 2, y(systolic), barPx, y(diastolic) - y(systolic), colour);
    if (at % labelStep === 0) plot.text(time.slice(-8, -3) || at + 1, plot.x(at), bottom + 10, SOFT, "center");
  });
}
