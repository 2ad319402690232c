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
    const layout = {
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
