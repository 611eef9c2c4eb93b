// The page of one switch.

import {get, pathOf} from './api.js';
import {address, badge, byName, facts, h, linkTo, note, number, region, roleNames, table} from './dom.js';
import {select} from './topology.js';
import {vmList} from './vms.js';

export function switchView({name}) {
  select(name);
  const status = region(() => get(pathOf('switches', name)), sw => [
    h('h2', {}, h('span', {class: 'name'}, sw.name), sw.connected ? badge('connected', 'active') : badge('disconnected', 'down')),
    sw.warnings.map(warning => note('warn', warning)),
    facts({
      Role: roleNames[sw.role], Location: sw.prefix && h('code', {}, sw.prefix), VTEP: sw.vtep, Peer: sw.peer && linkTo('switch', sw.peer),
      District: sw.district, 'District location': sw.district_location && h('code', {}, sw.district_location),
      Forwarding: sw.forwarding, DPID: sw.dpid && h('code', {}, sw.dpid), Host: sw.host, Software: sw.software,
      Flows: sw.connected && `${number(sw.flows)}${sw.synced ? '' : ', with changes on their way'}`,
    }),
  ]);
  const links = region(() => get('v1/links', {switch: name}), ({items}) => {
    const rows = items.map(({a, b, up}) => a.switch === name ? {near: a, far: b, up} : {near: b, far: a, up})
      .sort((x, y) => x.up - y.up || byName(x.far.switch, y.far.switch))
      .map(({near, far, up}) => [near.port, linkTo('switch', far.switch), far.port, up ? badge('up', 'active') : badge('down')]);
    return rows.length > 0 && table(['Port', 'Linked to', 'Its port', 'State'], rows, 'links');
  });
  const vms = vmList({switch: name}, 'No VM is plugged into this switch.');
  return {
    node: [status.node, h('div', {class: 'actions'}, h('a', {id: 'flows', class: 'button', href: address('flows', {name})}, 'Show flows')), links.node, vms.node],
    refresh: () => Promise.all([status, links, vms].map(part => part.refresh())),
  };
}
