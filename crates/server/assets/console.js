// Draws a series' plot, fetches rollouts' verdicts, remembers a name, and gives the search a key.
// All else works without it.
// Text from the server is only ever set as textContent.
"use strict";

const MINUTE = 60e3;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const TIME_TICKS = [1e3, 5e3, 15e3, MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, 7 * DAY, 28 * DAY, 91 * DAY, 364 * DAY];
const MARGIN = { right: 10, top: 8, bottom: 24 };
/** Later rows keep their link, since each verdict reads a host's history. */
const MAX_VERDICTS = 25;

/** @typedef {[time: number, value: number, band: number[] | null, isFlagged: boolean]} Point */

/**
 * With as many digits as tell apart values that differ by `difference`.
 * @param {number} value
 * @param {number} difference
 */
function spell(value, difference) {
  const needed = Math.ceil(Math.log10(Math.abs(value / difference))) + 1;
  // A difference past these digits is only rounding.
  const digits = needed > 3 && needed <= 11 ? needed : 3;
  const size = Math.abs(value);
  const notation = size >= 1e15 || (size > 0 && size < 1e-5) ? "scientific" : size >= 1e4 ? "compact" : "standard";
  return new Intl.NumberFormat("en", { notation, maximumSignificantDigits: digits }).format(value).replace("B", "G");
}

class Plot {
  /** @param {HTMLElement} figure */
  constructor(figure) {
    /** @type {{step: number, zone: string, points: Point[], stretches: [number, number | null, boolean][], changes: [number, string][]}} */
    this.data = JSON.parse(figure.dataset.plot);
    this.svg = figure.querySelector("svg");
    this.readout = figure.querySelector("output");
    this.explain = figure.querySelector("a.explain");
    const { points, step } = this.data;
    this.all = [points[0][0] - step / 2, points.at(-1)[0] + step];
    this.view = this.all;
    this.dragFrom = null;
    /** @type {Point | null} the step that is being read */
    this.cursor = null;
    for (const button of figure.querySelectorAll("[data-key]")) {
      button.addEventListener("click", () => this.press(button.dataset.key));
    }
    this.svg.addEventListener("pointerdown", (event) => {
      this.dragFrom = this.timeAt(event);
      this.svg.setPointerCapture(event.pointerId);
      this.point(event);
    });
    this.svg.addEventListener("pointermove", (event) => this.point(event));
    this.svg.addEventListener("pointerleave", (event) => {
      if (event.pointerType === "mouse") this.cursor = null;
    });
    this.svg.addEventListener("pointercancel", () => (this.dragFrom = null));
    this.svg.addEventListener("pointerup", (event) => {
      const [from, to] = [this.dragFrom ?? this.timeAt(event), this.timeAt(event)].sort((a, b) => a - b);
      this.dragFrom = null;
      if (this.x(to) - this.x(from) > 8) {
        this.show(from, to);
        this.mark(from, to);
      }
    });
    new ResizeObserver(() => this.draw()).observe(this.svg);
  }

  /** @param {string} key @returns {boolean} whether it is one of the plot's */
  press(key) {
    const [[from, to], zoom] = [this.view, { "+": 0.5, "=": 0.5, "-": 2, 0: 1e9 }[key]];
    const [pan, steps] = [{ PageUp: -0.4, PageDown: 0.4 }[key], { ArrowLeft: -1, ArrowRight: 1 }[key]];
    if (zoom) {
      const [middle, half] = [zoom < 1 ? this.focus()[0] : (from + to) / 2, (zoom * (to - from)) / 2];
      this.show(middle - half, middle + half);
    } else if (pan) {
      this.cursor = null;
      this.show(from + pan * (to - from), to + pan * (to - from));
    } else if (steps) {
      const { points } = this.data;
      this.cursor = points[points.indexOf(this.focus()) + (this.cursor ? steps : 0)] ?? this.cursor;
      const shift = this.cursor[0] - Math.min(Math.max(this.cursor[0], from), to);
      if (shift) this.show(from + shift, to + shift);
      this.read();
    }
    return Boolean(zoom || pan || steps);
  }

  /** The step that is being read; or in view the start of the latest anomaly, the latest flag, or the latest step. @returns {Point} */
  focus() {
    const isInView = (time) => time >= this.view[0] && time <= this.view[1];
    if (this.cursor && isInView(this.cursor[0])) return this.cursor;
    const onset = Math.max(...this.data.stretches.map(([start]) => start).filter(isInView));
    const seen = this.data.points.filter(([time]) => isInView(time));
    return seen.findLast(([time]) => time <= onset) ?? seen.findLast((point) => point[3]) ?? seen.at(-1) ?? this.shown[0];
  }

  /** @param {number} from @param {number} to */
  show(from, to) {
    const [first, last] = this.all;
    const span = Math.min(Math.max(to - from, 8 * this.data.step), last - first);
    const start = Math.min(Math.max((from + to - span) / 2, first), last - span);
    this.view = [start, start + span];
    this.mark(...this.view);
    this.draw();
  }

  /** Points the link at a stretch. It takes some steps before it to explain one. @param {number} from @param {number} to */
  mark(from, to) {
    if (!this.explain) return;
    const address = new URL(this.explain.href);
    for (const [name, time] of [["at", from], ["until", to]]) {
      address.searchParams.set(name, new Date(Math.round(time / 1e3) * 1e3).toISOString().replace(".000", ""));
    }
    this.explain.href = address;
    this.explain.hidden = from <= this.all[0] + this.data.step;
  }

  /** @param {Element} area @param {number} bottom */
  drawChanges(area, bottom) {
    let free = Infinity;
    for (const [time, summary] of this.data.changes.filter(([time]) => time >= this.view[0] && time <= this.view[1]).reverse()) {
      const [x, label] = [this.x(time), summary.replace(/^the /, "").slice(0, 30)];
      this.add(this.add(area, "path", { class: "change", d: `M${x},${MARGIN.top}V${bottom}` }), "title", {}, summary);
      if (x < free && x - 7 * label.length > this.left) {
        this.add(area, "text", { x: x - 4, y: MARGIN.top + 12, "text-anchor": "end" }, label);
        free = x - 7 * label.length - 8;
      }
    }
  }

  /** @param {number} time */
  x(time) {
    const share = (time - this.view[0]) / (this.view[1] - this.view[0]);
    return this.left + share * (this.svg.clientWidth - MARGIN.right - this.left);
  }

  /** @param {PointerEvent} event */
  timeAt(event) {
    const share = (event.clientX - this.svg.getBoundingClientRect().left - this.left) / (this.x(this.view[1]) - this.left);
    return this.view[0] + Math.min(Math.max(share, 0), 1) * (this.view[1] - this.view[0]);
  }

  /** @param {number} time @param {Intl.DateTimeFormatOptions} parts */
  clock(time, parts) {
    return new Date(time).toLocaleString("en-GB", { timeZone: this.data.zone, ...parts });
  }

  /** @param {number} time */
  moment(time) {
    return this.clock(time, { dateStyle: "medium", timeStyle: this.data.step < MINUTE ? "medium" : "short" });
  }

  /** How far the zone is ahead of UTC. @param {number} time */
  offset(time) {
    return Date.parse(`${new Date(time).toLocaleString("sv", { timeZone: this.data.zone }).replace(" ", "T")}Z`) - Math.floor(time / 1e3) * 1e3;
  }

  /** Reads out the step under the pointer, and marks what is being dragged over. @param {PointerEvent} event */
  point(event) {
    const now = this.timeAt(event);
    this.cursor = this.shown.reduce((a, b) => (Math.abs(b[0] - now) < Math.abs(a[0] - now) ? b : a));
    this.read(this.dragFrom === null ? undefined : [this.dragFrom, now]);
  }

  /** Says the cursor's value, and marks its step or a stretch. @param {[number, number]} [stretch] */
  read(stretch) {
    const [time, value, band, isFlagged] = this.cursor;
    const say = (number) => spell(number, band ? (band[2] - band[0]) / 4 : value / 1e3);
    const range = band && [...new Set([say(band[0]), say(band[2])])].join(" to ");
    const expected = band ? `expected ${say(band[1])}, normal ${range}${isFlagged ? ", flagged" : ""}` : "warming up";
    this.readout.textContent = `${this.moment(time)}: ${say(value)} (${expected})`;
    const [from, to] = (stretch ?? [time, time]).map((at) => this.x(at));
    this.selection.setAttribute("x", Math.min(from, to) - 1);
    this.selection.setAttribute("width", Math.abs(to - from) + 2);
  }

  /** @param {Element} parent @param {string} name @param {Record<string, string | number>} attributes */
  add(parent, name, attributes, text = "") {
    const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", name));
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    element.textContent = text;
    return element;
  }

  /** All values in view, and as much of the band as leaves them room to be seen. @returns {[number, number]} */
  range() {
    const extent = (values) => values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
    const [low, high] = extent(this.shown.map((point) => point[1]));
    const [lower, upper] = extent(this.shown.flatMap((point) => point[2] ?? []));
    const room = (high - low || Math.abs(low) || 1) / 2;
    const [bottom, top] = [Math.min(low, Math.max(lower, low - room, low >= 0 ? 0 : -Infinity)), Math.max(high, Math.min(upper, high + room))];
    const margin = (top - bottom) * 0.05 || room;
    return [bottom - margin, top + margin];
  }

  /** @param {[number, number]} range @param {(value: number) => number} y */
  drawAxes([low, high], y) {
    const power = 10 ** Math.floor(Math.log10((high - low) / 5));
    const gap = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= 6 || factor === 10);
    const values = Array.from({ length: 7 }, (_, index) => (Math.ceil(low / gap) + index) * gap).filter((value) => value <= high);
    this.left = 12 + 7.5 * Math.max(2, ...values.map((value) => spell(value, gap).length));
    const [width, height, [from, to]] = [this.svg.clientWidth, this.svg.clientHeight, this.view];
    for (const value of values) {
      this.add(this.svg, "path", { class: "grid", d: `M${this.left},${y(value)}H${width - MARGIN.right}` });
      this.add(this.svg, "text", { x: this.left - 6, y: y(value) + 4, "text-anchor": "end" }, spell(value, gap));
    }
    const every = TIME_TICKS.find((span) => (to - from) / span <= width / 80) ?? to - from;
    for (let local = Math.ceil((from + this.offset(from)) / every) * every; local - this.offset(to) <= to; local += every) {
      const time = local - this.offset(local - this.offset(local));
      const parts = local % DAY === 0 ? { day: "numeric", month: "short" } : { timeStyle: every < MINUTE ? "medium" : "short" };
      this.add(this.svg, "path", { class: "grid", d: `M${this.x(time)},${MARGIN.top}V${height - MARGIN.bottom + 4}` });
      this.add(this.svg, "text", { x: Math.min(this.x(time), width - 22), y: height - 6, "text-anchor": "middle" }, this.clock(time, parts));
    }
  }

  draw() {
    const [{ points, step, stretches }, [from, to]] = [this.data, this.view];
    const first = Math.max(points.findIndex((point) => point[0] >= from) - 1, 0);
    this.shown = points.slice(first, Math.max(points.findLastIndex((point) => point[0] <= to) + 2, first + 1));
    const [[low, high], bottom] = [this.range(), this.svg.clientHeight - MARGIN.bottom];
    const y = (value) => Math.min(Math.max(bottom - ((value - low) / (high - low)) * (bottom - MARGIN.top), -1e4), 1e4);
    this.svg.replaceChildren();
    this.drawAxes([low, high], y);
    const frame = { x: this.left, y: MARGIN.top, width: this.x(to) - this.left, height: bottom - MARGIN.top };
    const area = this.add(this.svg, "svg", { ...frame, viewBox: Object.values(frame).join(" ") });
    for (const [start, end, isReported] of stretches) {
      // A point stands at the start of its step, and an anomaly starts at a sample within one.
      const stepOf = (time) => points.findLast((point) => point[0] <= time && time - point[0] < step)?.[0] ?? time;
      const [left, right] = [this.x(stepOf(start) - step / 2), this.x(end === null ? to : stepOf(end) + step / 2)];
      if (right > left) this.add(area, "rect", { ...frame, class: isReported ? "reported" : "unreported", x: left - 1, width: right - left + 2 });
    }
    const gaps = this.shown.slice(1).map((point, index) => point[0] - this.shown[index][0]).sort((a, b) => a - b);
    const longest = 3 * Math.max(gaps[Math.floor(gaps.length / 2)] ?? 0, step);
    /** @param {Point[]} some @returns {Point[][]} the stretches of them that have no gap */
    const runs = (some) => some.reduce((all, point, index) => {
      if (index === 0 || point[0] - some[index - 1][0] > longest) all.push([]);
      all.at(-1).push(point);
      return all;
    }, []);
    const line = (run, pick) => run.map((point) => `${this.x(point[0]).toFixed(1)},${y(pick(point)).toFixed(1)}`).join("L");
    for (const run of runs(this.shown.filter((point) => point[2]))) {
      this.add(area, "path", { class: "band", d: `M${line(run, (point) => point[2][0])}L${line([...run].reverse(), (point) => point[2][2])}Z` });
      this.add(area, "path", { class: "expected", d: `M${line(run, (point) => point[2][1])}` });
    }
    this.add(area, "path", { class: "value", d: runs(this.shown).map((run) => `M${line(run, (point) => point[1])}h0`).join("") });
    for (const [time, value] of this.shown.filter((point) => point[3])) {
      this.add(area, "circle", { class: "flag", cx: this.x(time), cy: y(value), r: 2.6 });
    }
    this.drawChanges(area, bottom);
    this.selection = this.add(area, "rect", { ...frame, class: "selection", width: 0 });
    this.readout.textContent = `${this.moment(Math.max(from, points[0][0]))} to ${this.moment(to)}, ${this.data.zone}`;
  }
}

async function fetchVerdicts() {
  for (const link of [...document.querySelectorAll("a.verdict")].slice(0, MAX_VERDICTS)) {
    link.textContent = "Judging…";
    const answer = await fetch(link.pathname.replace("/console", "")).then((response) => response.json()).catch(() => ({}));
    link.className = { healthy: "good", unhealthy: "bad" }[answer.verdict] ?? "doubtful";
    link.textContent = answer.verdict ?? "unknown";
    link.after(Object.assign(document.createElement("small"), { textContent: answer.summary ?? answer.error ?? "" }));
  }
}

const plots = [...document.querySelectorAll("[data-plot]")].map((figure) => new Plot(figure));
fetchVerdicts();
for (const input of document.querySelectorAll("[data-remember]")) {
  input.value ||= localStorage.getItem(input.name) ?? "";
  input.addEventListener("input", () => localStorage.setItem(input.name, input.value));
}
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input, textarea, select")) return;
  const search = document.querySelector("input[type=search]");
  const focused = plots.find((plot) => plot.svg.parentElement.contains(event.target));
  // The first plot takes its keys from anywhere on the page, but for those that scroll.
  const plot = focused ?? (event.key.startsWith("Page") ? undefined : plots[0]);
  if (event.key === "/" && search) {
    event.preventDefault();
    search.select();
    search.focus();
  } else if (plot?.press(event.key)) {
    event.preventDefault();
  }
});
