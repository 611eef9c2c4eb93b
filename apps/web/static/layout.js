// Places switches: racks at the bottom, and the tiers that join them above. It touches no element.

import {byName} from './dom.js';

const sizes = {
  roomy: {w: 116, h: 46, gap: 18, drop: 64, tier: 96},
  dense: {w: 84, h: 24, gap: 14, drop: 8, tier: 110},
};
// Up to this many switches stand side by side. With more, each rack lists its hypervisors downwards.
const mostAbreast = 10;
const indent = 16, aisle = 44, longestColumn = 6, rowGap = 34;

// layout returns a box for each switch's name, with x and y at its centre.
export function layout(switches, links, aspect) {
  const nodes = new Map(switches.toSorted((a, b) => byName(a.name, b.name)).map(({name, role, peer, tors, district}) => [name, {name, role, peer, tors, district, near: new Set()}]));
  for (const {a, b} of links) {
    const from = nodes.get(a.switch), to = nodes.get(b.switch);
    from.near.add(to);
    to.near.add(from);
  }
  const all = [...nodes.values()];
  assignTiers(all.filter(node => node.role !== 'hypervisor'));
  const racks = gatherRacks(all, nodes);
  const dense = racks.reduce((sum, rack) => sum + Math.max(rack.heads.length, rack.members.length), 0) > mostAbreast;
  const size = dense ? sizes.dense : sizes.roomy;
  for (const node of all) Object.assign(node, {w: size.w, h: size.h});
  for (const rack of racks) (dense ? stackRack : spreadRack)(rack, size);
  const tiers = [];
  for (const node of all) if (node.tier > 0) (tiers[node.tier] ??= []).push(node);
  const width = placeRacks(racks, size, dense ? aspect : Infinity, tiers.length * size.tier);
  placeTiers(tiers, size, Math.max(width, mostAbreast * (size.w + size.gap)), width);
  return {nodes, dense};
}

// assignTiers gives each switch its distance from the edge. Where roles do not
// tell the edge, as in a fabric of ToRs alone, it is the switches with the fewest links.
function assignTiers(transit) {
  const joins = node => node.role === 'core' || node.role === 'boundary';
  const spread = edge => {
    for (const node of edge) node.tier = joins(node) ? 1 : 0;
    for (const node of edge) {
      for (const other of node.near) {
        if (other.tier !== undefined || other.role === 'hypervisor') continue;
        other.tier = node.tier + 1;
        edge.push(other);
      }
    }
  };
  spread(transit.filter(node => !joins(node) && (node.peer || [...node.near].some(other => other.role !== node.role))));
  for (let rest; (rest = transit.filter(node => node.tier === undefined)).length;) {
    const fewest = Math.min(...rest.map(node => node.near.size));
    spread(rest.filter(node => node.near.size === fewest));
  }
  // A core with a rack of its own still stands above the boundaries that it joins.
  for (const boundary of transit.filter(node => node.role === 'boundary')) {
    for (const other of boundary.near) if (other.role === 'core' && !other.district) other.tier = Math.max(other.tier, boundary.tier + 1);
  }
}

// A rack is a ToR or a protection pair with its hypervisors, or a switch that stands alone.
function gatherRacks(all, nodes) {
  const racks = [];
  const open = heads => {
    const rack = {heads, members: []};
    for (const head of heads) head.rack = rack;
    racks.push(rack);
  };
  for (const node of all) {
    if (node.tier !== 0 || node.rack) continue;
    const peer = nodes.get(node.peer);
    open(peer?.tier === 0 && !peer.rack && peer !== node ? [node, peer] : [node]);
  }
  for (const node of all.filter(node => node.role === 'hypervisor')) {
    const tor = [...node.tors.map(name => nodes.get(name)), ...node.near].find(other => other?.tier === 0);
    if (tor) (node.rack = tor.rack).members.push(node);
    else open([node]);
  }
  return racks;
}

function line(nodes, centre, y, step) {
  nodes.forEach((node, i) => Object.assign(node, {x: centre + (i - (nodes.length - 1) / 2) * step, y}));
}

function spreadRack(rack, size) {
  const step = size.w + size.gap;
  rack.w = Math.max(rack.heads.length, rack.members.length) * step;
  rack.h = size.h;
  line(rack.heads, rack.w / 2, 0, step);
  line(rack.members, rack.w / 2, size.h + size.drop, step);
}

// stackRack hangs the hypervisors beside a trunk that runs down from each head.
function stackRack(rack, size) {
  const {heads, members} = rack, step = size.h + size.drop;
  const columns = members.length > longestColumn || heads.length > 1 ? 2 : 1;
  rack.w = columns === 2 ? 2 * size.w + aisle : size.w;
  rack.h = size.h + Math.ceil(members.length / columns) * step;
  line(heads, rack.w / 2, 0, size.w + size.gap);
  heads.forEach((head, i) => {
    head.trunk = columns === 1 ? indent / 2 - size.w / 2 : heads.length === 1 ? 0 : (i ? -1 : 1) * (size.w - indent) / 2;
  });
  members.forEach((node, i) => {
    node.y = (1 + Math.floor(i / columns)) * step;
    if (columns === 1) Object.assign(node, {w: size.w - indent, x: (size.w + indent) / 2});
    else node.x = size.w / 2 + i % 2 * (size.w + aisle);
  });
}

// placeRacks wraps the racks into the number of rows that fills the view best, and returns their width.
function placeRacks(racks, size, aspect, above) {
  const total = racks.reduce((sum, rack) => sum + rack.w + size.gap, 0);
  let best = {rows: [], width: 0, extent: Infinity};
  for (let n = 1; n <= Math.min(racks.length, 100); n++) {
    const rows = [];
    for (const rack of racks) {
      if (!rows.length || rows.at(-1).w >= total / n) rows.push({racks: [], w: 0, h: 0});
      const row = rows.at(-1);
      row.racks.push(rack);
      row.w += rack.w + size.gap;
      row.h = Math.max(row.h, rack.h + rowGap);
    }
    const width = Math.max(...rows.map(row => row.w));
    const extent = Math.max(width / aspect, rows.reduce((sum, row) => sum + row.h, above));
    if (extent < best.extent) best = {rows, width, extent};
  }
  let y = 0;
  for (const row of best.rows) {
    let x = (best.width - row.w + size.gap) / 2;
    for (const rack of row.racks) {
      for (const node of [...rack.heads, ...rack.members]) Object.assign(node, {x: node.x + x, y: node.y + y});
      x += rack.w + size.gap;
    }
    y += row.h;
  }
  return best.width;
}

// placeTiers puts each switch over the middle of those below it.
function placeTiers(tiers, size, room, width) {
  const abreast = Math.floor(room / (size.w + size.gap));
  let y = 0;
  tiers.forEach(tier => {
    for (const node of tier) {
      const below = [...node.near].filter(other => other.tier < node.tier);
      node.pull = Math.round(below.reduce((sum, other) => sum + other.x, 0) / below.length) || 0;
    }
    tier.sort((a, b) => a.pull - b.pull);
    y -= size.tier;
    for (let i = 0; i < tier.length; i += abreast) {
      const row = tier.slice(i, i + abreast);
      line(row, width / 2, y -= size.h + size.drop / 4, Math.max(size.w + size.gap, width / Math.max(row.length, 2)));
    }
  });
}
