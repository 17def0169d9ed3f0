// One chart at a time, from the top, so that the first screen never waits for the rest.
(async () => {
  const touch = matchMedia("(pointer: coarse)").matches;
  for (const chart of document.querySelectorAll(".chart")) {
    const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
    // On a phone a drag should scroll the page.
    if (touch) layout.dragmode = false;
    await Plotly.newPlot(chart, data, layout, { responsive: true, displayModeBar: false });
    await new Promise((next) => setTimeout(next));
  }
  document.body.dataset.drawn = "yes";
})();
