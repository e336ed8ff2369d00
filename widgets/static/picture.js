// Shows the PNG that Python drew, and reports clicks and drags in the data's own coordinates.

const DRAG_PIXELS = 4;
const KEY_STEP = 0.025;
const REST_MILLISECONDS = 600;
const FRAME_MILLISECONDS = 50;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const KEYS = "Arrow keys move the cross, Enter clicks, and Shift with an arrow drags.";

const clamp = (share) => Math.min(Math.max(share, 0), 1);
const percent = (share) => `${100 * share}%`;

// One gesture is with Python at a time. Of the drags that wait, only the newest is worth drawing.
function messenger(model) {
  const waiting = [];
  let isBusy = false;
  function next() {
    isBusy = waiting.length > 0;
    if (isBusy) model.send(waiting.shift());
  }
  model.on("msg:custom", (message) => message.kind === "ready" && next());
  return (gesture) => {
    if (gesture.kind === "drag" && waiting.at(-1)?.kind === "drag") waiting.pop();
    waiting.push(gesture);
    if (!isBusy) next();
  };
}

// The browser keeps time, so the kernel needs no thread. It may draw one frame while we show another.
function keepTime(model, el) {
  let asked = 0;
  model.on("msg:custom", (message) => message.kind === "ticked" && (asked = Math.max(asked - 1, 0)));
  return setInterval(() => {
    if (model.get("is_playing") && asked < 2 && el.offsetParent && !document.hidden) {
      asked++;
      model.send({ kind: "tick" });
    }
  }, FRAME_MILLISECONDS);
}

function makeRegion(region, send) {
  const area = document.createElement("div");
  const cross = area.appendChild(document.createElement("span"));
  const [left, bottom, width, height] = region.box.map(percent);
  Object.assign(area.style, { left, bottom, width, height });
  Object.assign(area, { className: "spmcmc-region", tabIndex: 0 });
  area.dataset.name = region.name;
  area.dataset.lmSuppressShortcuts = "true"; // or JupyterLab takes the arrow keys
  area.setAttribute("role", "application");
  area.setAttribute("aria-label", `${region.label} ${KEYS}`);

  let place, pressed, isDragging = false;
  function moveTo(across, up) {
    place = [clamp(across), clamp(up)];
    Object.assign(cross.style, { left: percent(place[0]), bottom: percent(place[1]) });
  }
  function report(kind) {
    const [x, y] = [region.x, region.y].map(([low, high], k) => low + place[k] * (high - low));
    send({ kind, region: region.name, x, y });
  }
  function dragTo(across, up) {
    if (!isDragging) report("grab");
    isDragging = true;
    moveTo(across, up);
    report("drag");
  }
  function shares(event) {
    const box = area.getBoundingClientRect();
    return [(event.clientX - box.left) / box.width, (box.bottom - event.clientY) / box.height];
  }
  moveTo(0.5, 0.5);

  area.onpointerdown = (event) => {
    if (event.button !== 0 || !event.isPrimary) return;
    area.setPointerCapture(event.pointerId);
    [pressed, isDragging] = [event, false];
    moveTo(...shares(event));
  };
  area.onpointermove = (event) => {
    if (pressed?.pointerId !== event.pointerId) return;
    const moved = Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY);
    if (isDragging || moved > DRAG_PIXELS) dragTo(...shares(event));
  };
  area.onpointerup = area.onpointercancel = (event) => {
    if (pressed?.pointerId !== event.pointerId) return;
    if (!isDragging && event.type === "pointerup") report("click");
    [pressed, isDragging] = [undefined, false];
  };
  area.onkeydown = (event) => {
    const arrow = ARROWS[event.key];
    if (!arrow && event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    event.stopPropagation();
    const target = arrow?.map((sign, k) => place[k] + sign * KEY_STEP);
    if (arrow && event.shiftKey) return dragTo(...target);
    isDragging = false;
    if (arrow) moveTo(...target);
    else report("click");
  };
  return area;
}

function render({ model, el }) {
  const frame = el.appendChild(document.createElement("div"));
  const image = frame.appendChild(document.createElement("img"));
  const send = messenger(model);
  const clock = keepTime(model, el);
  let resting;
  el.classList.add("spmcmc-picture");
  frame.style.setProperty("--aspect", model.get("width") / model.get("height"));
  image.draggable = false;

  function show(png) {
    const old = image.src;
    image.src = URL.createObjectURL(new Blob([png], { type: "image/png" }));
    URL.revokeObjectURL(old);
  }
  // Frames are drawn small to be quick. One that stays is drawn again to suit the screen.
  function sharpenAtRest() {
    clearTimeout(resting);
    resting = setTimeout(() => {
      const wanted = Math.min((image.clientWidth * devicePixelRatio) / model.get("width"), 2);
      if (image.complete && wanted * model.get("width") > 1.15 * image.naturalWidth) {
        model.send({ kind: "sharpen", scale: wanted, serial: model.get("serial") });
      }
    }, REST_MILLISECONDS);
  }
  const updates = {
    serial() {
      image.dataset.serial = model.get("serial");
      show(model.get("value"));
      sharpenAtRest();
    },
    alt: () => (image.alt = model.get("alt")),
    is_stale: () => frame.classList.toggle("spmcmc-stale", model.get("is_stale")),
    regions() {
      frame.replaceChildren(image, ...model.get("regions").map((one) => makeRegion(one, send)));
    },
  };
  for (const [name, update] of Object.entries(updates)) {
    model.on(`change:${name}`, update);
    update();
  }
  model.on("msg:custom", (message, buffers) => {
    if (message.kind === "sharp" && message.serial === model.get("serial")) show(buffers[0]);
  });
  const sizes = new ResizeObserver(sharpenAtRest);
  sizes.observe(frame);
  return () => {
    clearTimeout(resting);
    clearInterval(clock);
    sizes.disconnect();
    URL.revokeObjectURL(image.src);
  };
}

export default { render };
