// The page of one switch, and its flows.

import {get, pathOf} from './api.js';
import {address, badge, button, byName, count, debounce, empty, facts, h, linkTo, note, number, put, region, roleNames, row, table} from './dom.js';
import {select} from './topology.js';
import {vmList} from './vms.js';

export function switchView({name}) {
  select(name);
  const status = region(() => get(pathOf('switches', name)), sw => [
    h('h2', {}, h('span', {class: 'name'}, sw.name), sw.connected ? badge('connected', 'active') : badge('disconnected', 'down')),
    sw.warnings.map(warning => note('warn', warning)),
    facts({
      Role: roleNames[sw.role], Location: sw.prefix && h('code', {}, sw.prefix), VTEP: sw.vtep, Peer: sw.peer && linkTo('switch', sw.peer),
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

const firstFlows = 20, moreFlows = 200;

// breakable lets a line of ovs-ofctl syntax wrap after its commas.
export const breakable = text => h('code', {}, text.split(/(?<=,)/).map(part => [part, h('wbr')]));

const flowRow = flow => [String(flow.priority), breakable(flow.match || 'any'), breakable(flow.actions), number(flow.packets), [flow.owner, h('small', {}, flow.app)]];

// A dump is work for the switch, so flows are read on request and not at each event.
export function flowsView({name, q = ''}) {
  select(name);
  const path = pathOf('switches', name, 'tables');
  const filter = h('input', {id: 'filter', type: 'search', value: q, placeholder: 'Filter by table, address, action or owner', 'aria-label': 'Filter flows', spellcheck: 'false'});
  const flows = region(async () => ({q: filter.value, ...await get(path, {q: filter.value, limit: firstFlows})}), ({q, items}) => items.length ? [
    h('p', {id: 'flow-count', class: 'quiet'}, `${count(items.reduce((sum, t) => sum + t.count, 0), 'flow')} in ${count(items.length, 'table')}`),
    items.map(t => flowTable(t, offset => get(path, {q, table: t.table, offset, limit: moreFlows}))),
  ] : empty('No flow matches.'));
  filter.addEventListener('input', debounce(flows.refresh, 300));
  return {
    wide: true,
    node: [h('h2', {}, h('span', {}, 'Flows of ', linkTo('switch', name))), h('div', {class: 'actions'}, filter, button('Read again', flows.refresh)), flows.node],
  };
}

function flowTable(t, fetchFrom) {
  const list = table(['Priority', 'Match', 'Actions', 'Packets', 'Owner'], t.flows.map(flowRow), 'flows');
  const body = list.tBodies[0], footer = h('div', {class: 'actions'});
  const offer = (all, problem) => put(footer, problem, body.rows.length < all && [
    button('Show more', more, {class: 'more'}), h('span', {class: 'quiet'}, `${number(body.rows.length)} of ${number(all)}`)]);
  async function more(event) {
    event.target.disabled = true;
    try {
      const [rest] = (await fetchFrom(body.rows.length)).items;
      body.append(...(rest?.flows ?? []).map(flow => row(flowRow(flow))));
      offer(rest?.count ?? 0);
    } catch (error) {
      offer(t.count, note('bad', error.message));
    }
  }
  offer(t.count);
  return h('details', {open: true, class: 'table'},
    h('summary', {}, h('b', {}, t.name || 'not a table of Locus'), h('span', {class: 'quiet'}, ` table ${t.table} · ${count(t.count, 'flow')}`)), list, footer);
}
