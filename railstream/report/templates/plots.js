// Draws each plot when it comes into view, so that a page of many sections opens at once.
function drawPlot(element) {
  if (element.classList.contains("js-plotly-plot")) return;
  const figure = JSON.parse(element.nextElementSibling.textContent);
  Plotly.newPlot(element, figure.data, { ...figure.layout, uirevision: "kept" }, { responsive: true, displayModeBar: false });
}
const plotWatcher = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => drawPlot(entry.target)),
  { rootMargin: "1500px" },
);
document.querySelectorAll(".plot").forEach((element) => plotWatcher.observe(element));
addEventListener("beforeprint", () => document.querySelectorAll(".plot").forEach((element) => {
  drawPlot(element);
  Plotly.relayout(element, { width: 660 });
}));
addEventListener("afterprint", () => document.querySelectorAll(".plot").forEach((element) => {
  Plotly.relayout(element, { width: null, autosize: true });
}));
