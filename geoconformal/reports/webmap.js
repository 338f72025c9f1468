// The report's zoomable map. It uses no library, so that it works without a connection.
// webmap.py explains the units of places.
"use strict";
(() => {
  const data = JSON.parse(document.getElementById("map-data").textContent);
  const part = (name) => document.getElementById(`map-${name}`);
  const map = part("view"), image = part("image"), tip = part("tip");
  const TILE = 256, DEEPEST_TILES = 19, EQUATOR = 40075017;
  const [[left, top], [right, bottom]] = data.corners;
  const tiles = new Map(), pointers = new Map();
  let centre, scale, wholeScale; // a place, and pixels to a unit

  const toPixels = ([x, y]) => [
    (x - centre[0]) * scale + map.clientWidth / 2,
    (y - centre[1]) * scale + map.clientHeight / 2,
  ];

  function position(element, corner, opposite) {
    const [x, y] = toPixels(corner).map(Math.round);
    Object.assign(element.style, { left: `${x}px`, top: `${y}px` });
    if (opposite) {
      const [far, low] = toPixels(opposite).map(Math.round);
      Object.assign(element.style, { width: `${far - x}px`, height: `${low - y}px` });
    }
  }

  const markers = data.points.map((point) => {
    const marker = document.createElement("button");
    marker.className = `marker ${point.side}`;
    marker.tabIndex = -1;
    marker.setAttribute("aria-label", point.text);
    marker.onmouseover = marker.onclick = () => {
      tip.textContent = point.text;
    };
    return part("points").appendChild(marker);
  });

  function drawTiles() {
    const zoom = Math.max(0, Math.min(DEEPEST_TILES, Math.round(Math.log2(scale / TILE))));
    const count = 2 ** zoom, wanted = new Set();
    const span = (middle, pixels) =>
      [-1, 1].map((side) => Math.floor((middle + (side * pixels) / 2 / scale) * count));
    const [west, east] = span(centre[0], map.clientWidth);
    const [north, south] = span(centre[1], map.clientHeight);
    for (let x = west; x <= east; x++) {
      for (let y = Math.max(north, 0); y <= Math.min(south, count - 1); y++) {
        const key = `${zoom}/${x}/${y}`;
        if (!tiles.has(key)) {
          const tile = part("base").appendChild(document.createElement("div"));
          const path = `${zoom}/${((x % count) + count) % count}/${y}`;
          // As a background, a tile that cannot be fetched shows nothing at all.
          tile.style.backgroundImage = `url(https://tile.openstreetmap.org/${path}.png)`;
          tiles.set(key, tile);
        }
        position(tiles.get(key), [x / count, y / count], [(x + 1) / count, (y + 1) / count]);
        wanted.add(key);
      }
    }
    for (const [key, tile] of tiles) {
      if (!wanted.has(key)) tile.remove(), tiles.delete(key);
    }
  }

  function drawScaleBar() {
    const perPixel = (data.planarSize ?? EQUATOR / Math.cosh(Math.PI * (1 - 2 * centre[1]))) / scale;
    const power = 10 ** Math.floor(Math.log10(100 * perPixel));
    const length = [5, 2, 1].find((digit) => digit * power <= 100 * perPixel) * power;
    const [number, unit] =
      data.planarSize ? [length, ""] : length < 1000 ? [length, "m"] : [length / 1000, "km"];
    part("scale").style.width = `${length / perPixel}px`;
    part("scale").textContent = `${Number(number.toPrecision(1))} ${unit}`;
  }

  function draw() {
    // A request for a tile tells the server where the site is, so it waits for the reader's tick.
    if (!part("base").hidden) drawTiles();
    if (image) position(image, ...data.corners);
    markers.forEach((marker, i) => position(marker, data.points[i].at));
    drawScaleBar();
  }

  function showAll() {
    centre = [(left + right) / 2, (top + bottom) / 2];
    const fits = Math.min(map.clientWidth / (right - left), map.clientHeight / (bottom - top));
    scale = wholeScale = Math.min(0.92 * fits, TILE * 2 ** 26);
    draw();
  }

  // Move by some pixels, and zoom around a pixel that is counted from the middle.
  function move(shift, factor = 1, pivot = [0, 0]) {
    const next = Math.max(wholeScale / 64, TILE / 2, Math.min(wholeScale * 512, scale * factor));
    centre = centre.map((each, k) => each + (pivot[k] - shift[k]) / scale - pivot[k] / next);
    scale = next;
    draw();
  }

  function fromMiddle(event) {
    const box = map.getBoundingClientRect();
    return [event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2];
  }

  map.onpointerdown = (event) => pointers.set(event.pointerId, fromMiddle(event));
  for (const end of ["pointerup", "pointercancel"]) {
    addEventListener(end, (event) => pointers.delete(event.pointerId));
  }
  addEventListener("pointermove", (event) => {
    const was = pointers.get(event.pointerId), now = fromMiddle(event);
    if (!was) return;
    pointers.set(event.pointerId, now);
    const other = [...pointers.values()].find((each) => each !== now);
    const gap = (from) => Math.hypot(from[0] - other[0], from[1] - other[1]) || 1;
    if (other) move([0, 0], gap(now) / gap(was), other);
    else move([now[0] - was[0], now[1] - was[1]]);
  });
  map.addEventListener("wheel", (event) => {
    if (!map.matches(":focus-within")) return; // Until the map is clicked, the page scrolls.
    event.preventDefault();
    move([0, 0], 1.3 ** -Math.sign(event.deltaY), fromMiddle(event));
  }, { passive: false });
  map.onkeydown = (event) => {
    const keys = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };
    if (event.key in keys) event.preventDefault(), move(keys[event.key]);
  };
  part("in").onclick = () => move([0, 0], 2);
  part("out").onclick = () => move([0, 0], 0.5);
  part("all").onclick = showAll;
  for (const box of document.querySelectorAll("[data-layer]")) {
    box.onchange = () => {
      part(box.dataset.layer).hidden = !box.checked;
      if (box.dataset.layer === "base") part("credit").hidden = !box.checked;
      draw();
    };
  }
  addEventListener("resize", draw);
  showAll();
})();
