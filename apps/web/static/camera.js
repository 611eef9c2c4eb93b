// Pans and zooms an SVG element. It keeps the whole drawing in view until the user moves it.

const largestFit = 1.3, largest = 3, dragThreshold = 4;

export function camera(element, scene) {
  let bounds = {x: 0, y: 0, w: 1, h: 1}, x = 0, y = 0, scale = 1, least = 1, moved = false;
  const apply = () => scene.setAttribute('transform', `translate(${x} ${y}) scale(${scale})`);

  function fit() {
    const {width, height} = element.getBoundingClientRect();
    scale = Math.min(width / bounds.w, height / bounds.h, largestFit) || 1;
    x = width / 2 - (bounds.x + bounds.w / 2) * scale;
    y = height / 2 - (bounds.y + bounds.h / 2) * scale;
    least = scale / 2;
    moved = false;
    apply();
  }

  function zoom(factor, atX = element.clientWidth / 2, atY = element.clientHeight / 2) {
    const next = Math.min(Math.max(scale * factor, least), largest);
    x = atX - (atX - x) * next / scale;
    y = atY - (atY - y) * next / scale;
    scale = next;
    moved = true;
    apply();
  }

  element.addEventListener('wheel', event => {
    event.preventDefault();
    const {left, top} = element.getBoundingClientRect();
    zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.clientX - left, event.clientY - top);
  }, {passive: false});

  let grip;
  element.addEventListener('pointerdown', event => {
    grip = {x: event.clientX - x, y: event.clientY - y};
  });
  element.addEventListener('pointermove', event => {
    if (!grip || event.buttons !== 1) return;
    const toX = event.clientX - grip.x, toY = event.clientY - grip.y;
    if (!element.hasPointerCapture(event.pointerId) && Math.hypot(toX - x, toY - y) < dragThreshold) return;
    // The capture also keeps the end of a drag from being a click on a switch.
    element.setPointerCapture(event.pointerId);
    [x, y, moved] = [toX, toY, true];
    apply();
  });
  element.addEventListener('pointerup', () => {
    grip = undefined;
  });
  element.addEventListener('dragstart', event => event.preventDefault());
  new ResizeObserver(() => moved || fit()).observe(element);

  return {
    fit,
    zoom,
    frame(next) {
      bounds = next;
      if (!moved) fit();
    },
  };
}
