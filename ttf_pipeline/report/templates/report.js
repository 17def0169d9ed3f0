// A page may be forwarded or stay open, so what is out of date is judged by the reader's clock.
function markWhatHasPassed() {
  const today = new Date().toLocaleDateString("sv", { timeZone: "Europe/Amsterdam" });
  for (const mark of document.querySelectorAll("[data-from]")) mark.hidden &&= today < mark.dataset.from;
}
markWhatHasPassed();
setInterval(markWhatHasPassed, 60_000);

const DARK_COLOURS = Object.entries({{ dark_colours | tojson }});
// In pixels, within the margins of A4. A browser says that it prints before it lays out the paper.
const PRINTED_WIDTH = { whole: 696, half: 332, first: 620 };
const PRINTED_FONT = 10;
const charts = document.querySelectorAll(".chart");
const dark = matchMedia("(prefers-color-scheme: dark)");
// The folded tables that were opened for printing. It is null while the page is not being printed.
let openedForPrint = null;

function draw(chart) {
  const printing = openedForPrint !== null;
  const recolour = (key, value) =>
    dark.matches && !printing && key.endsWith("color")
      ? DARK_COLOURS.reduce((colour, [light, other]) => colour.replace(light, other), value)
      : value;
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent, recolour);
  // On a phone a drag should scroll the page.
  if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
  if (printing) {
    layout.width = PRINTED_WIDTH[chart.closest(".first") ? "first" : chart.closest(".half") ? "half" : "whole"];
    layout.font.size = PRINTED_FONT;
  }
  const drawn = Plotly.newPlot(chart, data, layout, { responsive: !printing, displayModeBar: false });
  // A forced dark mode darkens a background but no shape, so the chart gets a shape as its background.
  const background = `<rect width="100%" height="100%" fill="${layout.paper_bgcolor}"/>`;
  chart.querySelector(".main-svg").insertAdjacentHTML("afterbegin", background);
  return drawn;
}

// One chart at a time, from the top, so that the first screen never waits for the rest.
async function drawAll() {
  delete document.body.dataset.drawn;
  for (const chart of charts) {
    await draw(chart);
    await new Promise((next) => setTimeout(next));
  }
  document.body.dataset.drawn = "yes";
}
drawAll();
dark.addEventListener("change", () => openedForPrint ?? drawAll());

addEventListener("beforeprint", () => {
  openedForPrint ??= [...document.querySelectorAll("details:not([open])")];
  for (const details of openedForPrint) details.open = true;
  charts.forEach(draw);
});
addEventListener("afterprint", () => {
  for (const details of openedForPrint ?? []) details.open = false;
  openedForPrint = null;
  drawAll();
});
