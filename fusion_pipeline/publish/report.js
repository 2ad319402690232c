function draw() {
  const colour = (name) => getComputedStyle(document.body).getPropertyValue("--" + name).trim();
  // Fixed ranges leave a swipe on a phone to the page.
  const axis = { gridcolor: colour("rule"), zeroline: false, automargin: true, fixedrange: true };
  for (const element of document.querySelectorAll("[data-chart]")) {
    const chart = JSON.parse(element.dataset.chart);
    const traces = chart.traces.map((trace) => ({
      ...trace,
      line: { color: colour(trace.colour), ...trace.line },
      marker: { color: colour(trace.colour), size: 5 },
      fillcolor: colour(trace.colour),
    }));
    const shapes = (chart.spans ?? []).map((span) => ({
      type: "rect", x0: span.x0, x1: span.x1, yref: "paper", y0: 0, y1: 1,
      layer: "below", line: { width: 0 }, fillcolor: colour("mist"),
      label: { text: span.label, textposition: "top center", padding: 12, font: { color: colour("sky") } },
    }));
    const layout = {
      shapes,
      xaxis: { ...axis, ...chart.xaxis },
      yaxis: { ...axis, rangemode: "tozero", ...chart.yaxis },
      margin: { l: 0, r: 4, t: 0, b: 0 },
      font: { color: colour("faint"), family: "system-ui, sans-serif" },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
      hovermode: "x unified",
      paper_bgcolor: colour("card"),
      plot_bgcolor: colour("card"),
    };
    Plotly.react(element, traces, layout, { responsive: true, displayModeBar: false });
  }
}
draw();
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);

function showIfStale() {
  const notice = document.getElementById("stale");
  if (notice) notice.hidden = Date.now() <= Date.parse(notice.dataset.staleAt);
}
showIfStale();
setInterval(showIfStale, 60_000);
