// Fills slides with the blocks of a chapter by measuring them, and turns the slides.
"use strict";

const WIDTH = 1280, HEIGHT = 720; // of a slide, as in deck.css
const SMALLEST_TEXT = 16;
const SMALLEST_FIGURE = 390; // the height that text may squeeze a figure to
const MOST_WORDS = 140; // more would fit, but could not be taken in

const byId = (id) => document.getElementById(id);
const slides = [];
let current = 0;

window.MathJax = {
  tex: { packages: { "[-]": ["noundefined"] } },
  options: { enableMenu: false, enableAssistiveMml: false },
  startup: {
    elements: ["#chapter"],
    pageReady: () => MathJax.startup.defaultPageReady().then(start),
  },
};

async function start() {
  await Promise.all([...document.images].map((image) => image.decode()));
  for (const section of [...byId("chapter").children]) layOut(section);
  byId("chapter").remove();
  scale();
  show(slideInAddress());
  addEventListener("resize", scale);
  addEventListener("hashchange", () => show(slideInAddress()));
  addEventListener("keydown", onKey);
  byId("back").onclick = () => show(current - 1);
  byId("forward").onclick = () => show(current + 1);
  byId("show-code").onclick = () => toggle("code");
  byId("show-menu").onclick = () => toggle("menu");
  for (const id of ["code", "menu"]) byId(id).onclick = () => getSelection().isCollapsed && byId(id).close();
  document.body.classList.add("ready");
}

// Laying out

const is = (block, kind) => block.classList.contains(kind);
const visible = (content) => [...content.children].filter((block) => !is(block, "aside"));
const bottom = (element) => element.getBoundingClientRect().bottom;
const tooTall = (content) => bottom(visible(content).at(-1)) > bottom(content) + 1;
const tooWide = (block) => block.scrollWidth > block.clientWidth + 1;

function tooFull(content) {
  const prose = visible(content).filter((block) => block.matches(".text, .item, .predict"));
  const words = prose.map((block) => block.textContent).join(" ").split(/\s+/).length;
  return tooTall(content) || (prose.length > 1 && words > MOST_WORDS);
}

function newSlide(heading) {
  slides.at(-1)?.classList.remove("current");
  const slide = document.createElement("section");
  slide.className = slides.length ? "slide current" : "slide current cover";
  const content = document.createElement("div");
  content.className = "content";
  slide.append(heading.cloneNode(true), content);
  byId("stage").append(slide);
  slides.push(slide);
  return content;
}

function layOut(section) {
  const [heading, ...queue] = section.children;
  if (!queue.length && slides.length) return;
  let content = newSlide(heading);
  const entry = byId("menu").querySelector("ul").appendChild(document.createElement("li"));
  entry.innerHTML = `<a href="#${slides.length}">${heading.innerHTML}</a>`;

  while (queue.length) {
    const block = queue.shift();
    const before = visible(content);
    content.append(block);
    if (is(block, "aside")) continue;
    fitWidth(block);
    // The paragraph after a figure explains it, so it is set smaller if it can then stay with it.
    block.classList.toggle("caption", is(block, "text") && !!before.at(-1)?.matches(".figure"));
    const onCover = slides.length === 1;
    // A prediction is asked for before its answer is seen.
    const mustBreak = before.length && (onCover || is(before.at(-1), "predict"));
    if (!mustBreak && !tooFull(content)) continue;

    if (before.length) {
      // Take along the words that lead into this block, unless they are all that the slide has.
      let first = before.length;
      while (first > 0 && is(before[first - 1], "leads")) first--;
      if (first === 0 && !mustBreak && squeeze(block, content)) continue;
      const all = [...content.children];
      const moved = first > 0 && first < before.length ? all.slice(all.indexOf(before[first])) : [block];
      moved.forEach((each) => each.remove());
      queue.unshift(...moved);
      content = newSlide(heading);
    } else if (!squeeze(block, content)) {
      const rest = divide(block, content);
      if (rest) queue.unshift(rest);
      else shrink(block, () => tooTall(content), SMALLEST_TEXT);
    }
  }
}

function fitWidth(block) {
  if (is(block, "figure")) {
    const { naturalWidth, naturalHeight } = block.querySelector("img");
    const atFullWidth = (block.clientWidth * naturalHeight) / naturalWidth;
    // A figure that leads to a caption gives up height, so that the two share a slide.
    const wanted = is(block, "leads") ? SMALLEST_FIGURE : Math.max(SMALLEST_FIGURE, naturalHeight);
    block.style.minHeight = `${Math.min(wanted, atFullWidth, block.parentNode.clientHeight)}px`;
    return;
  }
  shrink(block, () => tooWide(block), SMALLEST_TEXT);
  if (is(block, "output") && tooWide(block)) {
    block.style.fontSize = "";
    block.classList.add("wrapped");
  }
}

function shrink(block, isTooBig, smallest) {
  let size = parseFloat(getComputedStyle(block).fontSize);
  while (isTooBig() && size > smallest) block.style.fontSize = `${--size}px`;
  return !isTooBig();
}

// Make a table or a listing a little smaller, if that is enough to keep it on this slide.
function squeeze(block, content) {
  if (!block.matches(".table, .output, .code")) return false;
  const size = block.style.fontSize;
  if (shrink(block, () => tooTall(content), SMALLEST_TEXT + 3)) return true;
  block.style.fontSize = size;
  return false;
}

// Cut a long table or printout where the slide ends, and return what is left over.
function divide(block, content) {
  const rest = block.cloneNode(true);
  const rows = block.querySelector("tbody")?.rows;
  if (rows?.length > 1) {
    while (tooTall(content) && rows.length > 1) rows[rows.length - 1].remove();
    [...rest.querySelector("tbody").rows].slice(0, rows.length).forEach((row) => row.remove());
    return rest;
  }
  const text = block.querySelector("pre");
  const lines = text?.textContent.split("\n") ?? [];
  if (lines.length < 2) return null;
  let kept = lines.length;
  while (tooTall(content) && kept > 1) text.textContent = lines.slice(0, --kept).join("\n");
  rest.querySelector("pre").textContent = lines.slice(kept).join("\n");
  return rest;
}

// Presenting

const slideInAddress = () => (parseInt(location.hash.slice(1)) || 1) - 1;

function scale() {
  const factor = Math.min(innerWidth / WIDTH, innerHeight / HEIGHT);
  document.documentElement.style.setProperty("--scale", factor);
}

function show(number) {
  current = Math.max(0, Math.min(number, slides.length - 1));
  slides.forEach((slide, k) => slide.classList.toggle("current", k === current));
  const code = [...slides[current].querySelectorAll(".aside pre")];
  byId("code").replaceChildren(...code.map((listing) => listing.cloneNode(true)));
  byId("show-code").hidden = !code.length;
  byId("position").textContent = `${current + 1} / ${slides.length}`;
  history.replaceState(null, "", `#${current + 1}`);
}

function toggle(id) {
  if (byId(id).open) byId(id).close();
  else if (byId(id).children.length) byId(id).showModal();
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  const step = { ArrowRight: 1, ArrowDown: 1, PageDown: 1, " ": event.shiftKey ? -1 : 1, ArrowLeft: -1, ArrowUp: -1, PageUp: -1, Home: -Infinity, End: Infinity }[key];
  if (key === "c") toggle("code");
  else if (key === "m") toggle("menu");
  else if (key === "f") document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen();
  else if (step && !document.querySelector("dialog[open]")) show(current + step);
  else return;
  event.preventDefault();
}
