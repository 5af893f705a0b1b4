// Draws the report's figures as they come into view, and all of them before printing.
const HOUR_S = 3600;
const END_S = CLOCK.originS + CLOCK.durationS;
// plotly has no axis of durations, so elapsed time is shown as a date from 1 January, or else in hours.
const isInHours = !CLOCK.start && END_S >= 24 * HOUR_S;

function onAxis(timeS) {
  if (timeS === null || Number.isNaN(timeS)) return null;
  return isInHours ? timeS / HOUR_S : clockDate(CLOCK, timeS).toISOString().slice(0, -1);
}

function timeAxis() {
  if (isInHours) return { type: "linear", title: { text: "Time from the start (h)" }, hoverformat: ".3f" };
  if (!CLOCK.start) {
    const [format, unit] = END_S < HOUR_S ? ["%-M:%S", "min:s"] : ["%-H:%M:%S", "h:min:s"];
    return { type: "date", title: { text: `Time from the start (${unit})` }, tickformat: format, hoverformat: format };
  }
  const day = !CLOCK.showsDay ? "" : CLOCK.isDated ? "%-d %b " : "day %-j, ";
  const below = day && `\n${day.replace(/,? $/, "")}`; // plotly shows a second line only where it changes
  const tickformatstops = [{ dtickrange: [null, 59_999], value: `%H:%M:%S${below}` }, { dtickrange: [60_000, null], value: `%H:%M${below}` }];
  return { type: "date", title: { text: "Clock time" }, tickformatstops, hoverformat: `${day}%H:%M:%S` };
}

function showAsTime({ data, layout }) {
  for (const trace of data) if (trace.x) trace.x = Array.from(trace.x, onAxis);
  for (const item of [...(layout.shapes ?? []), ...(layout.annotations ?? [])]) {
    if (/paper|domain/.test(item.xref ?? "")) continue;
    for (const key of ["x", "x0", "x1"]) if (key in item) item[key] = onAxis(item[key]);
  }
  const range = (layout.xaxis?.range ?? [CLOCK.originS, END_S]).map(onAxis);
  layout.xaxis = { ...layout.xaxis, ...timeAxis(), range };
}

function draw(figure) {
  const content = JSON.parse(figure.querySelector("script").textContent, unpack);
  if (figure.dataset.draw === "traces") return new TraceViewer(figure, content);
  if (content.timeAxis) showAsTime(content);
  return Plotly.newPlot(figure.querySelector(".plot"), content.data, { template: LOOK, ...content.layout }, CONFIG);
}

const waiting = new Set(document.querySelectorAll("[data-draw]"));
const inView = [];

// Running plotly's 5 MB takes longer than all the rest of the page, so it waits for the first plot.
function loadPlotly() {
  const source = document.getElementById("plotly");
  if (!window.Plotly && source) document.head.appendChild(document.createElement("script")).text = source.text;
  if (!window.Plotly) document.getElementById("no-plots").hidden = false;
  return Boolean(window.Plotly);
}

function drawOnce(figure) {
  if (waiting.delete(figure) && loadPlotly()) draw(figure);
}

// One at a time, so that the page answers while they appear.
function drawNext() {
  if (!inView.length) return document.body.setAttribute("data-drawn", "");
  setTimeout(drawNext);
  drawOnce(inView.shift());
}

const observer = new IntersectionObserver(
  (entries) => {
    inView.push(...entries.filter((entry) => entry.isIntersecting).map((entry) => entry.target));
    setTimeout(drawNext);
  },
  { rootMargin: "200px" },
);

// What both A4 and Letter hold between their margins, at the zoom of style.css.
const PAPER_ZOOM = 0.76;
const SHEET_HEIGHT_PX = 1235;
const SMALLEST_FIT = 0.7; // smaller type could not be read, so a fuller page runs over instead
const firstPage = document.getElementById("first-page");
let openedToPrint = [];

function fitFirstPage() {
  const strips = firstPage.querySelectorAll(".strip svg");
  for (let fit = 1; fit >= SMALLEST_FIT; fit -= 0.02) {
    firstPage.style.setProperty("--fit", fit);
    // On paper a strip keeps its true millimetres, and so takes more room than it does here.
    for (const strip of strips) strip.style.zoom = 1 / (PAPER_ZOOM * fit);
    if (firstPage.offsetHeight * fit <= SHEET_HEIGHT_PX) break;
  }
  for (const strip of strips) strip.style.zoom = "";
}

// A table that is wider than the paper is made smaller, since it cannot be scrolled there.
function fitTable(table, printing) {
  table.style.zoom = "";
  if (printing) table.style.zoom = Math.min(1, table.parentElement.offsetWidth / table.offsetWidth) || "";
}

function fitToPaper(printing) {
  document.body.classList.toggle("printing", printing);
  if (printing) openedToPrint = [...document.querySelectorAll("details:not([open], #methods)")];
  for (const details of openedToPrint) details.open = printing;
  const isShown = (element) => !element.closest("#methods:not([open])");
  [...waiting].filter(isShown).forEach(drawOnce);
  if (printing) fitFirstPage();
  for (const table of document.querySelectorAll(".scroll > table")) fitTable(table, printing);
  for (const plot of [...document.querySelectorAll(".js-plotly-plot")].filter(isShown)) {
    Plotly.relayout(plot, { width: printing ? plot.offsetWidth : null });
  }
}

addEventListener("beforeprint", () => fitToPaper(true));
addEventListener("afterprint", () => fitToPaper(false));
waiting.forEach((figure) => observer.observe(figure));
if (!waiting.size) drawNext();
