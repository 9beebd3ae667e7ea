// Draws each reliabkit.display.slider from the frames stored in the page, in place of its still picture.
(() => {
  "use strict";

  function add(parent, tag, attributes = {}, text = "") {
    const drawn = tag === "svg" || parent instanceof SVGElement;
    const node = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    return parent.appendChild(node);
  }

  // About `count` round numbers from low to high, each with its label.
  function ticks(low, high, count, smallestStep = 0) {
    const rough = Math.max((high - low) / count, smallestStep);
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
    const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
    const size = Math.max(Math.abs(low), Math.abs(high));
    const found = [];
    for (let k = Math.ceil(low / step - 1e-9); k <= high / step + 1e-9; k++) {
      const value = Number((k * step).toPrecision(12));
      const label = value && (size < 1e-3 || size >= 1e7) ? value.toExponential() : value.toFixed(decimals);
      found.push([value, label.replace("-", "−")]);
    }
    return found;
  }

  // The same for an axis whose coordinates are logarithms.
  function logTicks(low, high) {
    if (high - low < 1) return ticks(10 ** low, 10 ** high, 6).map(([value, label]) => [Math.log10(value), label]);
    const found = ticks(Math.floor(low), high, 7, 1).flatMap(([power]) =>
      (high - low < 2.5 ? [1, 2, 5] : [1]).map((factor) => {
        const label = `${factor}e${power}`;
        return [Math.log10(factor) + power, Math.abs(power) < 5 ? String(Number(label)) : label.replace("-", "−")];
      }),
    );
    return found.filter(([value]) => low <= value && value <= high);
  }

  function stroke(series) {
    const dashes = series.dashes.map((length) => 2.4 * length).join(" ") || "none";
    return { fill: "none", stroke: series.colour, "stroke-width": 2.4, "stroke-dasharray": dashes };
  }

  function draw(svg, plot, frame, width) {
    const height = Math.round(Math.max(260, Math.min(360, 0.55 * width)));
    const [low, high] = plot.range;
    const [first, last] = [Math.min(...plot.x), Math.max(...plot.x)];
    const yTicks = plot.log ? logTicks(low, high) : ticks(low, high, 7);
    const left = 34 + 7.5 * Math.max(...yTicks.map(([, label]) => label.length));
    const [right, top, bottom] = [width - 14, 8, height - 46];
    const [across, tall] = [right - left, bottom - top];
    const px = (x) => 8 + ((across - 16) * (x - first)) / (last - first);
    const py = (y) => (tall * (high - y)) / (high - low);

    svg.replaceChildren();
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    for (const [y, label] of yTicks) {
      add(svg, "path", { d: `M${left} ${top + py(y)}H${right}`, stroke: "#e6e6e6" });
      add(svg, "text", { x: left - 6, y: top + py(y) + 4, "text-anchor": "end" }, label);
    }
    for (const [x, label] of ticks(first, last, Math.max(5, across / 60), plot.whole ? 1 : 0)) {
      add(svg, "path", { d: `M${left + px(x)} ${top}V${bottom}`, stroke: "#e6e6e6" });
      add(svg, "text", { x: left + px(x), y: bottom + 18, "text-anchor": "middle" }, label);
    }
    add(svg, "path", { d: `M${left} ${top}V${bottom}H${right}`, stroke: "#555", fill: "none" });
    const titles = [
      [plot.labels.x, `translate(${(left + right) / 2} ${height - 8})`, across + 24],
      [plot.labels.y, `translate(16 ${height / 2 - 10}) rotate(-90)`, height - 24],
    ];
    for (const [text, transform, room] of titles) {
      const title = add(svg, "text", { transform, "text-anchor": "middle" }, text);
      const length = title.getComputedTextLength();
      if (length > room) title.style.fontSize = `${room / length}em`;
    }

    const area = add(svg, "svg", { x: left, y: top, width: across, height: tall }); // It clips the curves.
    for (const series of plot.series) {
      let [d, pen] = ["", "M"];
      series.frames[frame].forEach((y, i) => {
        if (y === null) return void (pen = "M");
        const [cx, cy] = [px(plot.x[i]).toFixed(1), py(y).toFixed(1)];
        [d, pen] = [`${d}${pen}${cx} ${cy}`, "L"];
        if (plot.whole) add(area, "circle", { cx, cy, r: 3.5, fill: series.colour });
      });
      add(area, "path", { class: "rk-series", d, ...stroke(series) });
    }
  }

  function start(root) {
    const plot = JSON.parse(root.dataset.plot);
    if (plot.series.length > 1) {
      const legend = add(root, "div", { class: "rk-legend" });
      for (const series of plot.series) {
        const entry = add(legend, "span");
        add(add(entry, "svg", { width: 38, height: 10, "aria-hidden": true }), "path", { d: "M0 5H38", ...stroke(series) });
        add(entry, "span", {}, series.name);
      }
    }
    const svg = add(root, "svg", { class: "rk-plot", role: "img", "aria-label": plot.labels.caption });
    const control = add(root, "label");
    const name = add(control, "span", {}, `${plot.labels.slider}: `);
    const reading = add(name, "b");
    const input = add(control, "input", {
      type: "range",
      min: 0,
      max: plot.values.length - 1,
      value: plot.start,
      "aria-label": plot.labels.slider,
    });
    const update = () => {
      reading.textContent = plot.values[input.value];
      input.setAttribute("aria-valuetext", plot.values[input.value]);
      draw(svg, plot, Number(input.value), svg.clientWidth || 680);
    };
    root.classList.add("rk-live");
    root.closest(".output")?.previousElementSibling?.classList.add("rk-still");
    input.addEventListener("input", update);
    new ResizeObserver(() => requestAnimationFrame(update)).observe(root);
    update();
  }

  const startAll = () => document.querySelectorAll(".reliabkit-slider:not(.rk-live)").forEach(start);
  if (document.readyState === "loading") document.addEventListener("DOMContentLoaded", startAll);
  else startAll();
})();
