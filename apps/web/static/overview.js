// Shows the totals in the header, and table size by role.

import {byId, count, h, linkTo, number, put, roleNames} from './dom.js';

const total = (text, ...troubles) => h('span', {}, text, troubles.map(([n, what, kind]) => n > 0 && h('b', {class: kind}, `${number(n)} ${what}`)));

export function showTotals(switches, links, {networks, vms}) {
  put(byId('totals'),
    total(count(switches.length, 'switch', 'switches'), [switches.filter(sw => !sw.connected).length, 'disconnected', 'bad']),
    total(count(links.length, 'link'), [links.filter(link => !link.up).length, 'down', 'bad']),
    total(count(networks, 'network')),
    total(count(vms.active + vms.pending + vms.down, 'VM'), [vms.pending, 'pending', 'warn'], [vms.down, 'down', 'bad']));
}

let shown;

export function showRoles(switches) {
  const roles = Object.keys(roleNames).filter(role => switches.some(sw => sw.role === role)).map(role => {
    const connected = switches.filter(sw => sw.role === role && sw.connected).sort((a, b) => b.flows - a.flows);
    const mean = Math.round(connected.reduce((sum, sw) => sum + sw.flows, 0) / connected.length);
    return {role, connected: connected.length, fullest: connected[0]?.name, most: connected[0]?.flows ?? 0, mean};
  });
  if (shown === (shown = JSON.stringify(roles))) return;
  const scale = Math.max(1, ...roles.map(role => role.most));
  put(byId('roles'), roles.map(({role, connected, fullest, most, mean}) => {
    const bar = h('i');
    bar.style.width = `${100 * most / scale}%`;
    return h('div', {class: `card role ${role}`},
      h('h3', {}, roleNames[role], h('span', {}, `${number(connected)} connected`)),
      h('p', {}, h('strong', {}, connected ? number(mean) : '–'), ' flows on average'),
      h('div', {class: 'bar'}, bar),
      h('p', {class: 'quiet'}, connected > 0 && [`at most ${number(most)}, on `, linkTo('switch', fullest)]));
  }));
}
