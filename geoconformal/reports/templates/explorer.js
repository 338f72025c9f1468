// The zoomable map. explorer.py makes its data, and explains them.
// Users' text reaches the page only through textContent.
"use strict";
(() => {
  const data = JSON.parse(document.getElementById("map-data").textContent);
  const legend = document.getElementById("map-legend");
  const REACH = 12; // pixels, within which a click is on a point

  function element(tag, text = "", className = "") {
    return Object.assign(document.createElement(tag), { textContent: text, className });
  }

  const map = L.map("map-view", {
    crs: data.plane ? L.CRS.Simple : L.CRS.EPSG3857,
    maxZoom: data.plane ? 12 : 26,
    zoomSnap: 0,
    preferCanvas: true,
    scrollWheelZoom: false,
  });
  const bounds = L.latLngBounds(data.corners);
  map.fitBounds(bounds, { padding: [8, 8] });
  map.attributionControl.setPrefix(false);
  if (!data.plane) L.control.scale({ imperial: false }).addTo(map);
  // Until the map is clicked, the wheel scrolls the page.
  map.on("focus", () => map.scrollWheelZoom.enable());
  map.on("blur", () => map.scrollWheelZoom.disable());

  // Cells

  function decoded({ codes, knots, step }) {
    const bytes = Uint8Array.from(atob(codes), (character) => character.charCodeAt(0));
    return Float64Array.from(new Uint16Array(bytes.buffer), (code) => {
      if (code > 65532) return [-Infinity, Infinity, NaN][code - 65533];
      const knot = Math.floor(code / step), share = (code % step) / step;
      return share ? knots[knot] + share * (knots[knot + 1] - knots[knot]) : knots[knot];
    });
  }

  const surfaces = Object.fromEntries(data.surfaces.map((e) => [e.key, { ...e, cells: decoded(e) }]));
  const corner = map.project(bounds.getNorthWest(), 0);
  const size = map.project(bounds.getSouthEast(), 0).subtract(corner);

  // The cell at a point of zoom level 0, or -1. The mesh gives the grid's columns and rows.
  function cellAt(x, y) {
    const { side, columns, rows, width, height } = data.mesh, last = side - 1;
    const u = ((x - corner.x) / size.x) * last, v = ((y - corner.y) / size.y) * last;
    if (!(u >= 0 && u < last && v >= 0 && v < last)) return -1;
    const k = Math.floor(v) * side + Math.floor(u), s = u % 1, t = v % 1;
    const at = (mesh) => Math.floor(
      (1 - t) * ((1 - s) * mesh[k] + s * mesh[k + 1]) +
      t * ((1 - s) * mesh[k + side] + s * mesh[k + side + 1]));
    const column = at(columns), row = at(rows);
    return column >= 0 && column < width && row >= 0 && row < height ? row * width + column : -1;
  }

  // Each cell's colour as one RGBA number. Cells that could not be checked are pale.
  function painted({ cells, colours, ends, names }) {
    const stops = colours.map((hex) => [1, 3, 5].map((k) => parseInt(hex.slice(k, k + 2), 16)));
    const pixels = new Uint8ClampedArray(4 * cells.length), last = stops.length - 1;
    cells.forEach((value, cell) => {
      if (Number.isNaN(value)) return;
      const share = names ? 0 : Math.min(Math.max((value - ends[0]) / (ends[1] - ends[0]), 0), 1);
      const position = names ? value : share * last, low = Math.floor(position);
      for (let k = 0; k < 3; k++) {
        const from = stops[low][k], to = stops[Math.min(low + 1, last)][k];
        pixels[4 * cell + k] = from + (position - low) * (to - from);
      }
      pixels[4 * cell + 3] = surfaces.supported?.cells[cell] === 0 ? 90 : 255;
    });
    return new Uint32Array(pixels.buffer);
  }

  let colourOfCell;
  const raster = L.gridLayer({ maxZoom: map.getMaxZoom(), zIndex: 2 });
  raster.createTile = ({ x, y, z }) => {
    const tile = Object.assign(element("canvas"), { width: 256, height: 256 });
    const image = new ImageData(256, 256), pixels = new Uint32Array(image.data.buffer), scale = 2 ** z;
    for (let k = 0; k < pixels.length; k++) {
      const cell = cellAt((256 * x + (k & 255) + 0.5) / scale, (256 * y + (k >> 8) + 0.5) / scale);
      if (cell >= 0) pixels[k] = colourOfCell[cell];
    }
    tile.getContext("2d").putImageData(image, 0, 0);
    return tile;
  };

  function show(surface) {
    colourOfCell = painted(surface);
    raster.addTo(map).redraw();
    const keys = element("div", "", surface.names ? "key" : "ticks");
    legend.replaceChildren(element("strong", surface.title), keys);
    (surface.names ?? surface.ticks).forEach((text, k) => {
      const key = keys.appendChild(element("span", ` ${text}`));
      if (!surface.names) return;
      key.prepend(element("span", "", "swatch"));
      key.firstChild.style.background = surface.colours[k];
    });
    if (surface.names) return;
    keys.before(element("div", "", "ramp"));
    keys.previousSibling.style.background = `linear-gradient(to right, ${surface.colours})`;
  }

  for (const button of document.getElementsByName("surface")) {
    button.onchange = () => show(surfaces[button.value]);
    if (button.checked) button.onchange();
  }

  // What is drawn on top

  function symbol({ at, mark, look }, side) {
    const icon = L.divIcon({ html: element("span", mark), className: look, iconSize: [side, side] });
    return L.marker(at, { icon, interactive: false, keyboard: false });
  }

  const passive = { interactive: false };
  const DRAW = {
    zones: ({ rings }) => L.polygon(rings, { ...passive, color: "#222", weight: 1.2, fill: false }),
    // Among many samples, large dots would hide the map.
    samples: ({ at, isPast }, _, all) => L.circleMarker(at, {
      ...passive, radius: (isPast ? 1.5 : 1) * (all.length > 500 ? 1.5 : 3),
      color: "#fff", weight: all.length > 500 ? 0.4 : 1, fillOpacity: 1,
      fillColor: isPast ? "#D55E00" : "#000",
    }),
    misses: (point) => symbol(point, 16),
    sites: (point) => symbol(point, 22),
  };
  const layers = Object.fromEntries(
    data.overlays.map(({ key, features }) => [key, L.layerGroup(features.map(DRAW[key]))]));
  // A request for a tile tells the server where the site is, so none is made before the reader's tick.
  layers.base = L.tileLayer("https://tile.openstreetmap.org/{z}/{x}/{y}.png", {
    maxNativeZoom: 19, maxZoom: map.getMaxZoom(), zIndex: 1,
    attribution: '© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors',
  });
  for (const box of document.querySelectorAll("[data-layer]")) {
    box.onchange = () => {
      map[box.checked ? "addLayer" : "removeLayer"](layers[box.dataset.layer]);
      raster.setOpacity(map.hasLayer(layers.base) ? 0.7 : 1);
    };
    box.onchange();
  }

  // Reading a place

  function holds(rings, { lat, lng }) {
    let crossings = 0;
    for (const ring of rings) {
      ring.forEach(([y, x], k) => {
        const [lastY, lastX] = ring.at(k - 1);
        crossings += y > lat !== lastY > lat && lng < x + ((lastX - x) * (lat - y)) / (lastY - y);
      });
    }
    return crossings % 2 === 1;
  }

  function featureAt({ features }, place) {
    if (features[0]?.rings) return features.find(({ rings }) => holds(rings, place));
    const pixel = map.project(place), away = ({ at }) => map.project(at).distanceTo(pixel);
    return features.filter((each) => away(each) <= REACH).sort((a, b) => away(a) - away(b))[0];
  }

  function formatted(surface, cell) {
    const value = surface.cells[cell];
    if (surface.names) return surface.names[value];
    if (surface.isChance) {
      return value < 0.01 ? "under 1%" : value > 0.99 ? "over 99%" : `${Math.round(100 * value)}%`;
    }
    // As many decimals as show three digits of the interval's width here.
    const width = surfaces[surface.widthKey]?.cells[cell] || Math.abs(value) || 1;
    const decimals = Math.min(Math.max(2 - Math.floor(Math.log10(width)), 0), 20);
    return (value + 0).toLocaleString("en", { maximumFractionDigits: decimals });
  }

  function readings(place) {
    const { x, y } = map.project(place, 0), cell = data.mesh ? cellAt(x, y) : -1;
    return data.readings.flatMap(({ label, keys, unit }) => {
      const own = keys.map((key) => surfaces[key]);
      if (cell < 0 || Number.isNaN(own[0].cells[cell])) return [];
      const text = own.map((each) => formatted(each, cell)).join(" to ");
      return text ? [`${label}${text} ${unit}`.trim()] : [];
    });
  }

  function read(place) {
    const shown = data.overlays.filter(({ key }) => map.hasLayer(layers[key]));
    const found = shown.map((each) => featureAt(each, place)).filter(Boolean);
    const lines = [...readings(place), ...found.map(({ text }) => text)];
    const [west, south, unit] = data.plane ?? [0, 0, 1];
    const digits = data.plane ? Math.max(2 - Math.floor(Math.log10(unit)), 0) : 6;
    const [x, y] = [west + unit * place.lng, south + unit * place.lat].map((e) => e.toFixed(digits));
    const content = element("div");
    content.setAttribute("role", "status");
    content.append(...(lines.length ? lines : ["No estimate here"]).map((e) => element("div", e)));
    content.append(element("div", data.plane ? `x ${x}, y ${y}` : `Latitude ${y}, longitude ${x}`, "quiet"));
    L.popup({ maxWidth: 250, autoPan: true }).setLatLng(place).setContent(content).openOn(map);
  }

  map.on("click", ({ latlng }) => read(latlng));
  map.on("keypress", ({ originalEvent: { key, target } }) => {
    if (key === "Enter" && target === map.getContainer()) read(map.getCenter());
  });
  map.getContainer().map = map; // For scripts, such as the tests'.
})();
