// What every plot shares: its look, and turning packed arrays back into numbers.
const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"];
const GREY = "#8A8F98";
const AXIS = { gridcolor: "#e8ebef", linecolor: GREY, zeroline: false, automargin: true, title: { standoff: 8 } };
const LOOK = {
  layout: {
    font: { family: "system-ui, sans-serif", size: 12, color: "#1b1f24" },
    colorway: COLOURS,
    margin: { l: 60, r: 36, t: 28, b: 44 },
    legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom" },
    modebar: { orientation: "v" }, // in the right margin, clear of the legend
    xaxis: AXIS,
    yaxis: { ...AXIS, hoverformat: ".4~r" },
  },
};
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
};

function unpack(_key, value) {
  if (typeof value?.packed !== "string") return value;
  const text = atob(value.packed);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new { f4: Float32Array, f8: Float64Array, i2: Int16Array }[value.dtype](bytes.buffer);
}

// plotly reads tags in text, so text from a recording is escaped first.
function literal(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function elapsed(timeS, decimals = 0) {
  const rounded = Number(timeS.toFixed(decimals));
  const minutes = Math.floor(rounded / 60);
  const seconds = (rounded - 60 * minutes).toFixed(decimals).padStart(decimals ? 3 + decimals : 2, "0");
  if (minutes < 60) return `${minutes}:${seconds}`;
  return `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}:${seconds}`;
}
