"use strict";
// The interactive maps, from the data of report/interactive.py. Users' text reaches the page only through
// textContent, or through asText where Plotly draws it, since Plotly reads a subset of HTML.
const { maps, lists } = JSON.parse(document.getElementById("map-data").textContent);
const [BLUE, GREEN, RED, INK, GREY] = ["#0072b2", "#009e73", "#d55e00", "#1f2933", "#7b8794"];
const CLEAR = "#00000000";
const PLAN_LAYERS = ["retrofit", "reopen", "repair first", "refuge to build"]; // hidden while a slider is in use
const HALO = ["1px 1px", "-1px 1px", "1px -1px", "-1px -1px", "0 0"].map((offset) => `${offset} 1.5px #fff`).join(", ");
const MOST_LABELS = 80;
const MOST_SUGGESTIONS = 30;
const CONFIG = { displaylogo: false, responsive: true, modeBarButtons: [["zoomIn2d", "zoomOut2d", "resetScale2d"]] };
const LAYOUT = {
  font: { family: "system-ui, sans-serif", color: INK, size: 12 },
  hovermode: "closest",
  hoverlabel: { bgcolor: "#fff", bordercolor: GREY, font: { color: INK }, align: "left" },
};

const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const shortened = (text, most) => ([...text].length > most ? [...text].slice(0, most - 1).join("") + "…" : text);
const rounded = (value) => value.toLocaleString("en", value < 1000 ? { maximumSignificantDigits: 4 } : { maximumFractionDigits: 0 });
const ring = (color, size) => ({ size, color: CLEAR, line: { color, width: 2.5 } });

// The nodes, links, bridges or refuges of one map.
class Features {
  constructor(kind, { x, y, ids, names, details }) {
    Object.assign(this, { kind, details, x: lists[x], y: lists[y], ids: lists[ids], names: lists[names] });
  }
  name(row) {
    return this.names[row] || this.ids[row];
  }
  title(row) {
    return `${this.kind} ${this.ids[row]}${this.name(row) === this.ids[row] ? "" : ` (${this.names[row]})`}`;
  }
  facts(row) {
    return this.details.filter(([, cells]) => lists[cells][row] !== "–").map(([name, cells]) => `${name}: ${lists[cells][row]}`);
  }
  tooltip(row) {
    const [title, ...facts] = [this.title(row), ...this.facts(row)].map((line) => asText(shortened(line, 90)));
    return [`<b>${title}</b>`, ...facts].join("<br>");
  }
  at(rows) {
    return { x: rows.map((row) => this.x[row]), y: rows.map((row) => this.y[row]) };
  }
}

class NetworkMap {
  constructor(panel, data) {
    Object.assign(this, { panel, data, plot: panel.querySelector(".map") });
    this.features = Object.fromEntries(Object.entries(data.features).map(([kind, each]) => [kind, new Features(kind, each)]));
    this.byImportance = Object.values(this.features).reverse();
  }

  async draw() {
    const named = new Set([""]);
    const layers = this.data.layers.map(({ x, y, name, line, marker }) => {
      const showlegend = !named.has(name);
      named.add(name);
      const mode = line ? "lines" : "markers";
      const meta = PLAN_LAYERS.includes(name) ? "plan" : undefined;
      return { x: lists[x], y: lists[y], name: asText(name), legendgroup: name, showlegend, mode, meta, ...(line ? { line } : { marker }) };
    });
    const keys = this.data.keys.map(({ name, colour }) => (
      { x: [null], y: [null], name: asText(name), mode: "lines", line: { color: colour, width: 4 } }));
    const overlay = (meta, marker) => ({ x: [], y: [], meta, name: meta, mode: "markers", marker });
    const overlays = [
      overlay("chosen at this budget", ring(BLUE, 19)),
      overlay("reached by help", { size: 10, color: GREEN }),
      overlay("repaired", { size: 11, symbol: "square", color: GREEN, line: { color: INK, width: 1 } }),
      overlay("under repair", ring(BLUE, 19)),
      overlay("found", ring(RED, 28)),
      { x: [], y: [], meta: "names", name: "names", mode: "text", textposition: "top right", textfont: { size: 11, shadow: HALO } },
    ];
    // A line of no width gives its points tooltips, without an element for each.
    const tooltips = Object.values(this.features).map((each) => ({
      x: each.x, y: each.y, mode: "lines", line: { width: 0, color: CLEAR }, showlegend: false,
      hoverinfo: "text", hovertext: each.ids.map((_, row) => each.tooltip(row)),
    }));
    const traces = [...layers, ...keys, ...overlays].map((trace) => ({ ...trace, hoverinfo: "skip" }));
    const [x, y] = [lists[this.data.network.x], lists[this.data.network.y]];
    const path = x.map((each, at) => (each === null ? "" : `${at && x[at - 1] !== null ? "L" : "M"}${each},${y[at]}`)).join("");
    const range = (axis) => {
      const all = [this.data.network, this.data.features.node, this.data.labels, ...this.data.layers].flatMap((each) => lists[each[axis]]);
      const [low, high] = [Math.min, Math.max].map((pick) => all.reduce((a, b) => pick(a, b ?? a), 0));
      return [low - 12000, high + (axis === "x" ? 30000 : 12000)]; // names stand to the right
    };
    const links = { type: "path", path, layer: "below", name: "links", showlegend: true, line: { color: "#b4bdc7", width: x.length < 1600 ? 2 : 1 } };
    await Plotly.newPlot(this.plot, [...traces, ...tooltips], {
      ...LAYOUT,
      dragmode: "pan",
      margin: { l: 0, r: 0, t: 0, b: 0 },
      xaxis: { visible: false, range: range("x") },
      yaxis: { visible: false, range: range("y"), scaleanchor: "x" },
      legend: { x: 1, y: 0.93, itemdoubleclick: false, tracegroupgap: 0, title: { text: "Layers" } },
      shapes: path ? [links] : [],
    }, { ...CONFIG, scrollZoom: true, displayModeBar: true });
    this.plot.on("plotly_relayout", () => this.followView());
    this.followView();
    this.addSearch();
    if (this.data.budget) await this.addBudgetSlider(this.data.budget);
    if (this.data.time) await this.addTimeSlider(this.data.time);
  }

  traces(meta) {
    return this.plot.data.flatMap((trace, at) => (trace.meta === meta ? [at] : []));
  }

  // Moves overlays, each given by its name, to new points.
  show(overlays) {
    const points = Object.values(overlays);
    const update = Object.fromEntries(Object.keys(points[0]).map((key) => [key, points.map((each) => each[key])]));
    return Plotly.restyle(this.plot, update, Object.keys(overlays).flatMap((meta) => this.traces(meta)));
  }

  showPlan(visible) {
    const changed = this.traces("plan").filter((at) => (this.plot.data[at].visible ?? true) !== visible);
    if (changed.length) Plotly.restyle(this.plot, { visible }, changed);
  }

  // The scale bar, and as many names as fit the part in view.
  followView() {
    const [[left, right], [bottom, top]] = [this.plot.layout.xaxis.range, this.plot.layout.yaxis.range];
    const pixels = this.plot.querySelector(".nsewdrag").getBoundingClientRect().width / (right - left);
    if (!(pixels > 0)) return;
    const bar = this.panel.querySelector(".scale");
    if (this.data.scale) {
      const { step, kilometres } = this.data.scale;
      const most = (270 / pixels) * step;
      const length = [5, 2, 1].map((digit) => digit * 10 ** Math.floor(Math.log10(most))).find((each) => each <= most);
      bar.style.width = `${(length / step) * pixels}px`;
      bar.textContent = !kilometres ? `${rounded(length)} map unit${length === 1 ? "" : "s"}` : length < 1 ? `${rounded(1000 * length)} m` : `${rounded(length)} km`;
    }
    const [shown, boxes, streets] = [{ x: [], y: [], text: [] }, [], new Set()];
    const place = (x, y, name) => {
      if (boxes.length >= MOST_LABELS || x < left || x > right || y < bottom || y > top) return false;
      const text = shortened(name, 28);
      const box = { x: x * pixels, y: y * pixels, width: 6.5 * text.length + 14 };
      if (boxes.some((b) => Math.abs(b.y - box.y) < 16 && box.x < b.x + b.width && b.x < box.x + box.width)) return false;
      boxes.push(box), shown.x.push(x), shown.y.push(y), shown.text.push(`   ${asText(text)}`);
      return true;
    };
    const { labels } = this.data;
    this.nameAt ??= new Map(Object.values(this.features).flatMap((each) => each.ids.map((id, row) => [`${each.x[row]} ${each.y[row]} ${id}`, each.name(row)])));
    labels.text.forEach((text, at) => {
      const [x, y] = [lists[labels.x][at], lists[labels.y][at]];
      place(x, y, this.nameAt.get(`${x} ${y} ${text}`) ?? text);
    });
    // Names beyond the plan's own appear once few enough are in view.
    for (const each of this.byImportance) {
      const rows = [...each.ids.keys()].filter((row) => (each.kind === "bridge" || each.names[row])
        && each.x[row] >= left && each.x[row] <= right && each.y[row] >= bottom && each.y[row] <= top);
      if (rows.length > (each.kind === "link" ? 5 : 1) * MOST_LABELS) continue;
      for (const row of rows) {
        if (each.kind !== "link") place(each.x[row], each.y[row], each.name(row));
        else if (!streets.has(each.name(row)) && place(each.x[row], each.y[row], each.name(row))) streets.add(each.name(row));
      }
    }
    this.show({ names: shown });
  }

  // Exact ids and names first, then parts of them; bridges before nodes and links.
  matches(query) {
    const wanted = query.trim().toLowerCase();
    const [exact, partial] = [[], []];
    for (const each of wanted ? this.byImportance : []) {
      each.ids.forEach((id, row) => {
        const texts = [id, each.names[row], each.title(row)].map((text) => text.toLowerCase());
        if (texts.includes(wanted)) exact.push([each, row]);
        else if (texts[2].includes(wanted)) partial.push([each, row]);
      });
    }
    return [...exact, ...partial].slice(0, MOST_SUGGESTIONS);
  }

  addSearch() {
    const [input, suggestions, answer] = ["input[type=search]", "datalist", ".found"].map((each) => this.panel.querySelector(each));
    input.addEventListener("input", () => {
      suggestions.replaceChildren(...this.matches(input.value).map(([each, row]) => new Option("", each.title(row))));
    });
    const find = async () => {
      const [each, row] = this.matches(input.value)[0] ?? [];
      answer.textContent = each ? [each.title(row), ...each.facts(row)].join(" · ") : input.value && `Nothing here is called “${input.value}”.`;
      await this.show({ found: each ? each.at([row]) : { x: [], y: [] } });
      if (!each) return;
      const reach = Math.max(4000, 400000 / Math.sqrt(this.features.node.ids.length + 9));
      const around = (middle) => [middle - reach, middle + reach];
      Plotly.relayout(this.plot, { "xaxis.range": around(each.x[row]), "yaxis.range": around(each.y[row]) });
    };
    input.addEventListener("change", find);
    input.addEventListener("search", find);
  }

  // A slider with its chart. `move` shows a value and returns two lines of text; `overlays` are cleared on leaving it.
  async addSlider(name, limits, traces, layout, overlays, move) {
    const box = this.panel.querySelector(`.slider.${name}`);
    const [input, chart, output, figures] = ["input", ".chart", "output", ".figures"].map((each) => box.querySelector(each));
    const invitation = output.textContent;
    Object.assign(input, limits);
    const cursor = { type: "line", yref: "paper", y0: 0, y1: 1, x0: 0, x1: 0, visible: false, line: { color: BLUE, width: 2 } };
    await Plotly.newPlot(chart, traces, { ...LAYOUT, margin: { l: 70, r: 10, t: 24, b: 40 }, showlegend: false, shapes: [cursor], ...layout }, CONFIG);
    input.addEventListener("input", () => {
      const [x, text, details] = move(Number(input.value));
      [output.textContent, figures.textContent] = [text, details];
      input.setAttribute("aria-valuetext", text);
      box.classList.add("moved");
      this.showPlan(false);
      Plotly.relayout(chart, { "shapes[0].x0": x, "shapes[0].x1": x, "shapes[0].visible": true });
    });
    box.querySelector(".reset").addEventListener("click", () => {
      [input.value, output.textContent, figures.textContent] = [limits.value, invitation, ""];
      this.show(Object.fromEntries(overlays.map((meta) => [meta, { x: [], y: [] }])));
      this.showPlan(true);
      Plotly.relayout(chart, { "shapes[0].visible": false });
    });
    return { box, input };
  }

  addBudgetSlider({ kind, steps, start, across, up }) {
    const front = {
      x: steps.map((step) => step.budget), y: steps.map((step) => step.value), mode: "lines+markers", line: { color: BLUE, shape: "hv" },
      hoverinfo: "text", hovertext: steps.map((step) => asText(shortened(step.text, 90))),
    };
    const layout = { xaxis: { title: { text: asText(across) } }, yaxis: { title: { text: asText(up) } } };
    const limits = { min: 0, max: steps.length - 1, step: 1, value: start };
    return this.addSlider("budget", limits, [front], layout, ["chosen at this budget"], (at) => {
      this.show({ "chosen at this budget": this.features[kind].at(steps[at].rows) });
      return [steps[at].budget, steps[at].text, steps[at].figures];
    });
  }

  async addTimeSlider({ repairs, states, reached, unit }) {
    const { bridge, node } = this.features;
    const end = Math.max(...repairs.map((job) => job.finish), ...reached.map((each) => each.time));
    const gantt = {
      type: "bar", orientation: "h", y: repairs.map((job) => asText(job.crew)), base: repairs.map((job) => job.start),
      x: repairs.map((job) => job.finish - job.start), marker: { color: repairs.map((job) => job.colour), line: { color: INK, width: 0.5 } },
      text: repairs.map((job) => asText(shortened(bridge.name(job.row), 28))), textposition: "inside", insidetextanchor: "middle", hoverinfo: "text",
      hovertext: repairs.map((job) => `${bridge.tooltip(job.row)}<br>from ${rounded(job.start)} to ${rounded(job.finish)} ${asText(unit)}`),
    };
    const layout = {
      barmode: "overlay", uniformtext: { minsize: 8, mode: "hide" },
      xaxis: { title: { text: asText(unit ? `time (${unit})` : "time") } }, yaxis: { autorange: "reversed", fixedrange: true },
    };
    // Whole units where there are enough of them, and otherwise tenths, hundredths and so on.
    const step = Math.min(1, 10 ** Math.floor(Math.log10(end / 20)));
    const limits = { min: 0, max: (Math.ceil(end / step) * step).toPrecision(12), step, value: 0 };
    const rows = (items) => items.map((item) => item.row);
    const { box, input } = await this.addSlider("time", limits, [gantt], layout, ["repaired", "under repair", "reached by help"], (time) => {
      const past = (moment) => moment <= time + 1e-9 * end;
      const done = repairs.filter((job) => past(job.finish));
      const active = repairs.filter((job) => past(job.start) && !past(job.finish));
      const helped = reached.filter((each) => past(each.time));
      this.show({ repaired: bridge.at(rows(done)), "under repair": bridge.at(rows(active)), "reached by help": node.at(rows(helped)) });
      const text = `${unit ? `After ${rounded(time)} ${unit}` : `At time ${rounded(time)}`}: ${done.length} of ${repairs.length} repairs are done.`
        + (active.length ? ` Under repair: ${active.map((job) => bridge.name(job.row)).join(", ")}.` : "");
      const help = reached.length ? `Help has reached ${helped.length} of ${reached.length} nodes that were cut off.` : "";
      return [time, text, states.findLast((state) => past(state.time))?.figures ?? help];
    });
    const button = box.querySelector(".play");
    let timer = null;
    const pause = () => {
      clearInterval(timer);
      [timer, button.textContent] = [null, "Play"];
    };
    button.addEventListener("click", () => {
      if (timer) return pause();
      if (input.valueAsNumber >= end) input.value = 0;
      button.textContent = "Pause";
      timer = setInterval(() => {
        input.value = input.valueAsNumber + Math.ceil(end / step / 60) * step;
        input.dispatchEvent(new Event("input"));
        if (input.valueAsNumber >= Number(input.max)) pause();
      }, 200);
    });
    box.querySelector(".reset").addEventListener("click", pause);
  }
}

(async () => {
  for (const data of maps) {
    const panel = document.getElementById(`map-${data.number}`);
    panel.hidden = false;
    await new NetworkMap(panel, data).draw();
    panel.classList.add("ready"); // hides the picture that it replaces
    await new Promise((resume) => setTimeout(resume));
  }
})();
