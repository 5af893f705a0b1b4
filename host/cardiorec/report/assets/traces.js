// The trace viewer. It draws only the stretch in view, so a long signal stays quick to move through.
const MISSING = -32768;
const MOST_POINTS = 6000;
const MOST_MARKS = 600;
const SHORTEST_VIEW_S = 0.2;
const TICK_STEPS_S = [0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200];
const MARK_SYMBOLS = ["circle", "diamond", "x", "square", "triangle-up", "triangle-down"];

class TraceViewer {
  constructor(figure, traces) {
    this.traces = traces;
    this.plot = figure.querySelector(".plot");
    this.slider = figure.querySelector("input");
    this.widthS = traces.windowS;
    this.open(0);

    const select = figure.querySelector("select");
    for (const { startS, endS } of traces.excerpts) select.add(new Option(`${momentText(startS)} to ${momentText(endS)}`));
    select.onchange = () => this.open(select.selectedIndex);
    this.slider.oninput = () => this.show(this.excerpt.startS + this.slider.value * this.roomS(), this.widthS);
    for (const button of figure.querySelectorAll("button")) {
      const { move = 0, zoom = 1 } = button.dataset;
      button.onclick = () => this.show(this.fromS + this.widthS * (Number(move) + (1 - zoom) / 2), this.widthS * zoom);
    }
    this.plot.on("plotly_relayout", (change) => {
      const [fromS, toS] = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
      if (change["xaxis.autorange"]) this.show(0, Infinity);
      else if (fromS !== undefined && toS !== undefined) this.show(fromS, toS - fromS);
    });
  }

  open(index) {
    this.excerpt = this.traces.excerpts[index];
    this.show(this.excerpt.startS, this.widthS);
  }

  roomS() {
    return this.excerpt.endS - this.excerpt.startS - this.widthS;
  }

  show(fromS, widthS) {
    const { startS, endS, lines, marks } = this.excerpt;
    this.widthS = Math.min(Math.max(widthS, SHORTEST_VIEW_S), endS - startS);
    this.fromS = Math.max(startS, Math.min(fromS, endS - this.widthS));
    this.slider.value = (this.fromS - startS) / (this.roomS() || 1);
    const data = [...lines.map((line, row) => this.lineTrace(line, row)), ...marks.map((mark, i) => this.markTrace(mark, i))];
    Plotly.react(this.plot, data, this.layout(), { ...CONFIG, doubleClick: "autosize" });
  }

  inView(timeS) {
    return timeS >= this.fromS && timeS <= this.fromS + this.widthS;
  }

  indexAt(timeS) {
    return Math.round((timeS - this.excerpt.startS) * this.traces.rateHz);
  }

  // When samples outnumber pixels, each group's lowest and highest are drawn, so no peak disappears.
  lineTrace(line, row) {
    const first = this.indexAt(this.fromS);
    const stop = Math.min(line.counts.length, this.indexAt(this.fromS + this.widthS) + 1);
    const group = stop - first <= MOST_POINTS ? 1 : Math.ceil((2 * (stop - first)) / MOST_POINTS);
    const indexes = [];
    for (let start = first; start < stop; start += group) {
      let [low, high] = [start, start];
      for (let i = start + 1; i < Math.min(start + group, stop); i++) {
        if (line.counts[i] < line.counts[low]) low = i;
        if (line.counts[i] > line.counts[high]) high = i;
      }
      indexes.push(Math.min(low, high));
      if (low !== high) indexes.push(Math.max(low, high));
    }
    return {
      name: literal(line.name),
      x: indexes.map((i) => this.excerpt.startS + i / this.traces.rateHz),
      y: indexes.map((i) => valueAt(line, i)),
      yaxis: `y${row ? row + 1 : ""}`,
      mode: "lines",
      line: { width: 1.2, color: row === this.excerpt.lines.length - 1 ? COLOURS[0] : "#565d68" },
      text: indexes.map((i) => momentText(this.excerpt.startS + i / this.traces.rateHz, 3, false)),
      hovertemplate: "%{text}: %{y:.4~g}",
      showlegend: false,
    };
  }

  markTrace(mark, number) {
    const { lines } = this.excerpt;
    const timesS = mark.timesS.filter((timeS) => this.inView(timeS));
    const x = timesS.length > MOST_MARKS ? [] : timesS;
    return {
      name: literal(mark.name),
      x,
      y: x.map((timeS) => valueAt(lines.at(-1), this.indexAt(timeS))),
      yaxis: `y${lines.length > 1 ? lines.length : ""}`,
      mode: "markers",
      marker: { size: 8, symbol: MARK_SYMBOLS[number % 6], color: ["#1b1f24", ...COLOURS.slice(1)][number % 6] },
      text: x.map((timeS) => momentText(timeS, 3, false)),
      hovertemplate: "%{text}",
      showlegend: true,
    };
  }

  layout() {
    const { lines, unreadableS, markers } = this.excerpt;
    const toS = this.fromS + this.widthS;
    const stepS = TICK_STEPS_S.find((step) => this.widthS / step <= 12) ?? this.widthS / 8;
    const tickvals = [];
    const offsetS = sinceMidnightS(CLOCK);
    for (let tick = Math.ceil((this.fromS + offsetS) / stepS); tick * stepS - offsetS <= toS; tick++) tickvals.push(tick * stepS - offsetS);
    const shaded = unreadableS.filter(([x0, x1]) => x1 > this.fromS && x0 < toS);
    const shown = markers.filter((marker) => this.inView(marker.time_s));
    const fullHeight = { yref: "paper", y0: 0, y1: 1 };
    const layout = {
      template: LOOK,
      xaxis: {
        range: [this.fromS, toS],
        tickvals,
        ticktext: tickvals.map((timeS) => momentText(timeS, stepS < 1 ? 2 : 0, false)),
        title: { text: CLOCK.start ? `Clock time, from ${momentText(this.fromS)}` : "Time from the start" },
        anchor: `y${lines.length > 1 ? lines.length : ""}`,
      },
      shapes: [
        ...shaded.map(([x0, x1], i) => ({
          ...fullHeight, type: "rect", x0, x1, fillcolor: GREY, opacity: 0.25, line: { width: 0 },
          name: "Unreadable", showlegend: i === 0,
        })),
        ...shown.map(({ time_s }) => ({ ...fullHeight, type: "line", x0: time_s, x1: time_s, line: { dash: "dot", width: 1 } })),
      ],
      annotations: shown.map(({ time_s, text }) => ({
        x: time_s, y: 1, yref: "paper", xanchor: "left", showarrow: false, text: literal(text),
      })),
    };
    lines.forEach((line, row) => {
      const top = 1 - row / lines.length;
      const unit = this.traces.unit && ` (${this.traces.unit})`;
      layout[`yaxis${row ? row + 1 : ""}`] = {
        domain: [top - 0.94 / lines.length, top],
        fixedrange: true,
        title: { text: literal(line.name + unit) },
      };
    });
    return layout;
  }
}

function momentText(timeS, decimals = 0, withDay = CLOCK.showsDay) {
  if (!CLOCK.start) return elapsed(timeS, decimals);
  const date = clockDate(CLOCK, +timeS.toFixed(decimals));
  const time = date.toISOString().slice(11, decimals ? 20 + decimals : 19);
  if (!withDay) return time;
  if (CLOCK.isDated) return `${date.toUTCString().slice(5, 11).replace(/^0/, "")} ${time}`;
  return `day ${1 + Math.floor((date - Date.parse(CLOCK.start.slice(0, 10))) / 86_400_000)}, ${time}`;
}

function valueAt(line, index) {
  const count = line.counts[index] ?? MISSING;
  return count === MISSING ? null : line.offset + line.step * count;
}
