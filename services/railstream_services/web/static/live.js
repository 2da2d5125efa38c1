// Fetches the page again and swaps the parts that changed. Plots stay in place, so they keep their zoom.
const EVERY_MS = 1000;
const shown = new Map();
let updated = new Date();

function swap(part, fresh) {
  const caption = (plot) => plot.previousElementSibling.textContent;
  const drawn = new Map([...part.querySelectorAll(".js-plotly-plot")].map((plot) => [caption(plot), plot]));
  const before = new Map([...drawn].map(([name, plot]) => [name, plot.nextElementSibling.textContent]));
  const scrolled = [...part.querySelectorAll(".scroll")].map((table) => table.scrollLeft);
  part.querySelectorAll(".plot").forEach((plot) => plotWatcher.unobserve(plot));
  part.className = fresh.className;
  part.replaceChildren(...fresh.childNodes);
  part.querySelectorAll(".scroll").forEach((table, index) => (table.scrollLeft = scrolled[index] ?? 0));
  for (const empty of part.querySelectorAll(".plot")) {
    const name = caption(empty), plot = drawn.get(name), text = empty.nextElementSibling.textContent;
    if (!plot) {
      plotWatcher.observe(empty);
      continue;
    }
    drawn.delete(name);
    empty.replaceWith(plot);
    if (text !== before.get(name)) {
      const figure = JSON.parse(text);
      Plotly.react(plot, figure.data, { ...figure.layout, uirevision: "kept" });
    }
  }
  drawn.forEach((plot) => Plotly.purge(plot));
}

async function refresh() {
  const started = Date.now(), lost = document.getElementById("lost");
  if (!document.hidden) {
    try {
      const address = location.origin + location.pathname + location.search;
      const answer = await fetch(address, { signal: AbortSignal.timeout(15000) });
      if (!answer.ok) throw new Error(answer.statusText);
      const page = new DOMParser().parseFromString(await answer.text(), "text/html");
      for (const fresh of page.querySelectorAll("[data-part]")) {
        if (shown.get(fresh.id) === fresh.className + fresh.innerHTML) continue;
        shown.set(fresh.id, fresh.className + fresh.innerHTML);
        swap(document.getElementById(fresh.id), fresh);
      }
      updated = new Date();
      lost.hidden = true;
    } catch {
      lost.textContent = `The service does not answer. These figures are from ${updated.toLocaleString()}.`;
      lost.hidden = false;
    }
  }
  setTimeout(refresh, Math.max(EVERY_MS, 4 * Math.min(Date.now() - started, 2000)));
}
setTimeout(refresh, EVERY_MS);
