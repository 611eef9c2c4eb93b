// Draws the switches and links, and a trace over them.

import {camera} from './camera.js';
import {address, byId, count, put, roleNames, svg} from './dom.js';
import {layout} from './layout.js';

const element = byId('topology');
const linkLayer = svg('g'), pathLayer = svg('g'), nodeLayer = svg('g'), markLayer = svg('g', {class: 'marks'});
const scene = svg('g', {}, linkLayer, pathLayer, nodeLayer, markLayer);
put(element, svg('defs', {}, svg('marker', {id: 'arrow', viewBox: '0 0 10 10', refX: 8, refY: 5, markerWidth: 3.6, markerHeight: 3.6, orient: 'auto-start-reverse'},
  svg('path', {d: 'M0 0L10 5L0 10z'}))), scene);

const view = camera(element, scene);
byId('zoom-in').addEventListener('click', () => view.zoom(1.5));
byId('zoom-out').addEventListener('click', () => view.zoom(1 / 1.5));
byId('zoom-fit').addEventListener('click', view.fit);

// With more links than this between racks, those that are up are drawn faintly.
const mostBoldLinks = 40;

let shape, nodes = new Map(), dense = false, wires = [], selected, trace;

// draw lays the fabric out again only if its shape has changed.
export function draw(switches, allLinks) {
  const names = new Set(switches.map(sw => sw.name));
  const links = allLinks.filter(({a, b}) => names.has(a.switch) && names.has(b.switch));
  const next = JSON.stringify([switches.map(sw => [sw.name, sw.role, sw.peer, sw.tors, sw.district]), links.map(({a, b}) => [a, b])]);
  if (next !== shape) {
    shape = next;
    build(switches, links);
  }
  for (const sw of switches) {
    const node = nodes.get(sw.name);
    const state = sw.connected ? count(sw.flows, 'flow') : 'disconnected';
    node.element.classList.toggle('away', !sw.connected);
    node.element.classList.toggle('warned', sw.warnings.length > 0);
    setText(node.caption, state);
    setText(node.tip, [`${sw.name}: ${roleNames[sw.role]}, ${state}`, ...sw.warnings].join('\n'));
  }
  links.forEach(({a, b, up, narrow, mtu}, i) => {
    const wire = wires[i];
    if (!up && !wire.element.classList.contains('down')) linkLayer.append(wire.element);
    wire.element.classList.toggle('down', !up);
    wire.element.classList.toggle('narrow', Boolean(narrow));
    setText(wire.tip, `${a.switch} ${a.port} – ${b.switch} ${b.port}: ${up ? 'up' : 'down'}${mtu ? `, MTU ${mtu}` : ''}`);
  });
  byId('no-switches').hidden = switches.length > 0;
}

function setText(node, text) {
  if (node && node.textContent !== text) node.textContent = text;
}

function build(switches, links) {
  ({nodes, dense} = layout(switches, links, element.clientWidth / element.clientHeight || 1));
  const all = [...nodes.values()];
  put(nodeLayer, all.map(drawNode));
  const parallel = new Map();
  wires = links.map(({a, b}) => {
    const from = nodes.get(a.switch), to = nodes.get(b.switch), pair = JSON.stringify([a.switch, b.switch]);
    const nth = parallel.get(pair) ?? 0, tip = svg('title');
    parallel.set(pair, nth + 1);
    const {d, start} = route(from, to, nth), inRack = from.rack && from.rack === to.rack;
    return {a, b, d, start, tip, inRack, element: svg('path', {d, class: inRack ? 'link' : 'link long'}, tip)};
  });
  put(linkLayer, wires.map(wire => wire.element));
  element.classList.toggle('dense', dense);
  element.classList.toggle('busy', wires.filter(wire => !wire.inRack).length > mostBoldLinks);
  if (all.length) {
    const xs = all.map(node => node.x), ys = all.map(node => node.y), side = dense ? 60 : 90, top = 56, bottom = dense ? 70 : 110;
    const x = Math.min(...xs) - side, y = Math.min(...ys) - top;
    view.frame({x, y, w: Math.max(...xs) + side - x, h: Math.max(...ys) + bottom - y});
  }
  decorate();
}

const ruler = document.createElement('canvas').getContext('2d');

// shorten cuts from the middle, since names that are alike differ at their ends.
function shorten(text, room, size) {
  ruler.font = `600 ${size}px ${getComputedStyle(element).fontFamily}`;
  const letters = [...text];
  for (let keep = Math.min(letters.length, 40); keep > 2 && ruler.measureText(text).width > room; keep--) {
    text = `${letters.slice(0, Math.floor(keep / 2)).join('')}…${letters.slice(-Math.ceil(keep / 2)).join('')}`;
  }
  return text;
}

function drawNode(node) {
  const {name, role, x, y, w, h} = node, left = (dense ? 17 : 24) - w / 2, size = dense ? 11 : 13;
  node.tip = svg('title');
  node.caption = dense ? undefined : svg('text', {class: 'caption', x: left, y: 14});
  node.element = svg('a', {href: address('switch', {name}), class: `node ${role}`, transform: `translate(${x} ${y})`, 'data-name': name},
    node.tip,
    svg('rect', {x: -w / 2, y: -h / 2, width: w, height: h, rx: dense ? 5 : 9}),
    svg('circle', {cx: (left - w / 2) / 2 + 1, cy: dense ? 0 : -7, r: dense ? 3 : 4}),
    svg('text', {x: left, y: dense ? 4 : -2.5, 'font-size': size}, shorten(name, w / 2 - left - 4, size)),
    node.caption);
  return node.element;
}

// route returns the path of the nth link between two switches, and the switch at which it starts.
function route(one, other, nth = 0) {
  const [upper, lower] = one.y <= other.y ? [one, other] : [other, one];
  const shift = Math.ceil(nth / 2) * (nth % 2 ? 7 : -7), start = upper.name;
  const top = upper.y + upper.h / 2, bottom = lower.y - lower.h / 2;
  if (upper.y === lower.y) {
    const way = Math.sign(lower.x - upper.x), from = upper.x + way * upper.w / 4, to = lower.x - way * lower.w / 4;
    const peak = bottom - Math.min(20 + Math.abs(to - from) / 8, 60) + shift;
    return {start, d: `M${from} ${bottom}C${from} ${peak} ${to} ${peak} ${to} ${bottom}`};
  }
  if (upper.trunk !== undefined && upper.rack === lower.rack) {
    const x = upper.x + upper.trunk, lane = upper.rack.heads.length > 1 ? (upper === upper.rack.heads[0] ? -4 : 4) : 0;
    return {start, d: `M${x} ${top}V${lower.y + lane + shift}H${lower.x + Math.sign(x - lower.x) * lower.w / 2}`};
  }
  // Each end leans towards the other, so that the links of a switch do not all meet in one point.
  const lean = Math.tanh((lower.x - upper.x) / 400) * upper.w / 3, from = upper.x + lean + shift, to = lower.x - lean + shift;
  const middle = (top + bottom) / 2;
  return {start, d: `M${from} ${top}C${from} ${middle} ${to} ${middle} ${to} ${bottom}`};
}

// select marks a switch and its links. With no name it marks none.
export function select(name) {
  selected = name;
  decorate();
}

// showTrace draws a reply of /v1/trace. With none it clears the drawing.
export function showTrace(result) {
  trace = result;
  decorate();
}

function decorate() {
  const hops = (trace?.hops ?? []).filter(hop => nodes.has(hop.switch));
  element.classList.toggle('tracing', hops.length > 0);
  for (const node of nodes.values()) {
    const own = hops.filter(hop => hop.switch === node.name);
    node.element.classList.toggle('selected', node.name === selected);
    node.element.classList.toggle('visited', own.length > 0);
    node.element.classList.toggle('dropped', own.some(hop => hop.drop));
  }
  for (const wire of wires) wire.element.classList.toggle('selected', wire.a.switch === selected || wire.b.switch === selected);

  const paths = [], marks = [], ends = new Map();
  const end = (node, text, kind) => ends.set(node, [...ends.get(node) ?? [], {text, kind}]);
  hops.forEach((hop, i) => {
    const node = nodes.get(hop.switch);
    if (i === 0) end(node, trace.from, 'sender');
    for (const exit of hop.exits) {
      if (nodes.has(exit.switch)) paths.push(drawExit(node, exit));
      else end(node, exit.vm ?? exit.port, 'receiver');
    }
    if (hop.drop) end(node, 'stops here', 'drop');
    marks.push(svg('g', {class: hop.drop ? 'step drop' : 'step', transform: `translate(${node.x + node.w / 2 - 2} ${node.y - node.h / 2 + 1})`},
      svg('circle', {r: 9}), svg('text', {y: 4}, String(i + 1))));
  });
  for (const [node, list] of ends) marks.push(list.slice(0, 3).map((one, i, shown) => drawEnd(node, one, i - (shown.length - 1) / 2)));
  put(pathLayer, paths);
  put(markLayer, marks);
}

// drawExit follows the link of an exit. An exit without one is a tunnel.
function drawExit(node, exit) {
  const wire = wires.find(({a, b}) => [a, b].some(at => at.switch === node.name && at.port === exit.port));
  const {d, start} = wire ?? route(node, nodes.get(exit.switch));
  return svg('path', {d, class: wire ? 'path' : 'path tunnel', [start === node.name ? 'marker-end' : 'marker-start']: 'url(#arrow)'}, svg('title', {}, exit.headers));
}

function drawEnd(node, {text, kind}, place) {
  const w = 92, x = place * (w + 6), drop = dense ? 16 : 28;
  return svg('g', {class: `end ${kind}`, transform: `translate(${node.x} ${node.y + node.h / 2})`},
    svg('title', {}, text),
    svg('path', {class: 'stub', d: `M${x / 3} 0L${x} ${drop}`, 'marker-start': kind === 'sender' && 'url(#arrow)', 'marker-end': kind === 'receiver' && 'url(#arrow)'}),
    svg('rect', {x: x - w / 2, y: drop, width: w, height: 24, rx: 12}),
    svg('text', {x, y: drop + 16}, shorten(text, w - 14, 12)));
}
