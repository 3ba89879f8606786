const axis = {
  gridcolor: "#edf0f3", linecolor: "#b8c2cc", zeroline: false, zerolinecolor: "#7b8896", automargin: true,
  ticklabelstandoff: 5, title: { font: { size: 12 }, standoff: 10 },
};
const template = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#465564" },
    margin: { l: 8, r: 12, t: 8, b: 8 },
    xaxis: { ...axis, showgrid: false, showline: true },
    yaxis: axis,
    legend: { orientation: "h", x: 0, y: 0, yref: "container", yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { namelength: -1 },
  },
};
const config = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]] };

async function drawShown() {
  delete document.body.dataset.drawn;
  for (const plot of document.querySelectorAll(".plot:not(.js-plotly-plot)")) {
    if (plot.closest("[hidden]")) continue;
    const views = JSON.parse(plot.nextElementSibling.textContent);
    const choice = plot.parentElement.querySelector("select");
    const draw = () => {
      const { data, layout } = structuredClone(views[choice?.selectedIndex ?? 0]);
      return Plotly.newPlot(plot, data, { ...layout, template }, config);
    };
    if (choice) choice.onchange = draw;
    await draw();
    await new Promise(setTimeout); // lets the page be read while the rest is drawn
  }
  document.body.dataset.drawn = "";
}

// Of several variables one is shown at a time: the one that the address points into, or else the first with scores.
function showVariable() {
  const target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
  const chosen = target?.closest("article") ?? document.querySelector("article:has(section)");
  for (const article of document.querySelectorAll("article")) article.hidden = article !== chosen;
  for (const link of document.querySelectorAll(".variables a")) {
    link.ariaCurrent = decodeURIComponent(link.hash) === `#${chosen.id}` ? "true" : null;
  }
  target?.scrollIntoView();
  drawShown();
}
addEventListener("hashchange", showVariable);
showVariable();
