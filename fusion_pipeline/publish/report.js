// The page is whole without this script. It shows a chart's values, and keeps the page current.

function showReadout(event) {
  for (const shown of document.querySelectorAll(".plot output")) shown.hidden = true;
  const plot = event.target.closest?.(".plot");
  if (!plot) return;
  const { steps, unit, values } = JSON.parse(plot.closest(".chart").dataset.chart);
  const box = plot.getBoundingClientRect();
  const share = (event.clientX - box.left) / box.width;
  const step = Math.min(Math.max(Math.floor(share * steps.length), 0), steps.length - 1);
  const lines = [steps[step]];
  for (const [name, readings] of Object.entries(values)) {
    if (readings[step] === null) continue;
    const numbers = [readings[step]].flat().join(" to ");
    lines.push(numbers ? `${name}: ${numbers} ${unit}` : name);
  }
  const readout = plot.querySelector("output");
  readout.textContent = lines.join("\n");
  readout.className = share < 0.5 ? "right" : "left";
  readout.hidden = false;
  plot.style.setProperty("--pointer", `${(100 * (step + 0.5)) / steps.length}%`);
}
document.addEventListener("pointermove", showReadout);
document.addEventListener("pointerdown", showReadout);

function showIfStale() {
  const notice = document.getElementById("stale");
  if (notice) notice.hidden = Date.now() <= Date.parse(notice.dataset.staleAt);
}

// Puts a newer page in place of this one, and keeps what the reader has unfolded and scrolled to.
function showPage(page) {
  const kept = [...document.querySelectorAll("details[id], .scroll[id]")].map(
    ({ id, open, scrollLeft, scrollTop }) => ({ id, open, scrollLeft, scrollTop }),
  );
  const { scrollX, scrollY } = window;
  document.querySelector("style").replaceWith(page.querySelector("style"));
  document.body.replaceWith(page.body);
  showIfStale();
  for (const { id, ...state } of kept) Object.assign(document.getElementById(id) ?? {}, state);
  scrollTo(scrollX, scrollY);
}

// A request that hangs is given up, so that the next one can follow.
const ANSWER_WAIT_MS = 30_000;
let shownText;

async function refresh() {
  showIfStale();
  if (document.hidden || !location.protocol.startsWith("http")) return;
  try {
    // This leaves out any password in the address, which fetch would refuse.
    const address = location.origin + location.pathname + location.search;
    const answer = await fetch(address, { signal: AbortSignal.timeout(ANSWER_WAIT_MS) });
    const text = await answer.text();
    if (text === shownText) return;
    const page = new DOMParser().parseFromString(text, "text/html");
    // Anything else is a refusal, or a proxy's error page.
    if (!page.body.dataset.refreshS) return;
    shownText = text;
    showPage(page);
  } catch {
    // The server is away. The page stays, and says so once it is out of date.
  }
}

function refreshLater() {
  setTimeout(() => refresh().then(refreshLater), 1000 * document.body.dataset.refreshS);
}
showIfStale();
refreshLater();
document.addEventListener("visibilitychange", refresh);
