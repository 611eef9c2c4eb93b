// The flows of one switch, and their filters.

import {get, pathOf} from './api.js';
import {address, button, count, debounce, empty, field, h, linkTo, note, number, put, region, row, table} from './dom.js';
import {suggesting} from './forms.js';
import {select} from './topology.js';

const firstFlows = 20, moreFlows = 200;

// breakable lets a line of ovs-ofctl syntax wrap after its commas.
const breakable = text => h('code', {class: 'syntax'}, text.split(/(?<=,)/).map(part => [part, h('wbr')]));

export const syntax = flow => breakable(`${flow.match || 'any'} → ${flow.actions}`);

// showGroups nests each group in the one that calls it.
function showGroups(groups = []) {
  const open = [h('div')];
  for (const group of groups) {
    const node = h('div', {class: 'group'}, `group ${group.id}: ${group.meaning}`, breakable(group.text));
    open[group.depth].append(node);
    open[group.depth + 1] = node;
  }
  return groups.length > 0 && open[0];
}

const flowRow = flow => [
  String(flow.priority), [h('div', {class: 'meaning'}, flow.meaning), syntax(flow), showGroups(flow.groups)],
  number(flow.packets), [flow.owner, h('small', {}, flow.app)],
];

// A dump is work for the switch, so flows are read on request and not at each event.
export function flowsView({name, ...given}, signal) {
  select(name);
  const path = pathOf('switches', name, 'tables');
  const named = (key, placeholder) => ({name: key, value: given[key], placeholder, type: 'search'});
  const raw = h('input', {id: 'raw', type: 'checkbox', onchange: () => flows.node.classList.toggle('words', !raw.checked)});
  const form = h('form', {},
    h('div', {class: 'actions'},
      h('input', {id: 'filter', ...named('q', 'A name, an address or any text'), 'aria-label': 'Filter flows', spellcheck: 'false'}),
      h('label', {class: 'switched'}, raw, 'ovs-ofctl syntax'), h('button', {type: 'submit'}, 'Read again')),
    h('div', {id: 'flow-filters'},
      suggesting('VM', 'vms', named('vm')), suggesting('Network', 'networks', named('network')),
      field('IP', named('ip', 'address or prefix')), field('MAC', named('mac')), field('Table', named('table', 'number or name'))));
  const filters = () => Object.fromEntries([...new FormData(form)].filter(([, value]) => value));

  const flows = region(async (filter = filters()) => ({filter, ...await get(path, {...filter, limit: firstFlows})}), ({filter, items}) => items.length ? [
    h('p', {id: 'flow-count', class: 'quiet'}, `${count(items.reduce((sum, t) => sum + t.count, 0), 'flow')} in ${count(items.length, 'table')}`),
    items.map(t => flowTable(t, offset => get(path, {...filter, table: t.table, offset, limit: moreFlows}))),
  ] : empty('No flow matches.'));
  flows.node.classList.add('words');
  function read() {
    if (signal.aborted) return;
    history.replaceState(null, '', address('flows', {name, ...filters()}));
    flows.refresh();
  }
  const readSoon = debounce(read, 300);
  form.addEventListener('input', event => event.target !== raw && readSoon());
  form.addEventListener('submit', event => {
    event.preventDefault();
    read();
  });
  return {wide: true, node: [h('h2', {}, h('span', {}, 'Flows of ', linkTo('switch', name))), form, flows.node]};
}

function flowTable(t, fetchFrom) {
  const list = table(['Priority', 'Meaning', 'Packets', 'Owner'], t.flows.map(flowRow), 'flows');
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
    h('summary', {}, h('b', {}, t.name || 'not a table of Locus'), ` ${t.meaning}`, h('span', {class: 'quiet'}, ` · table ${t.table} · ${count(t.count, 'flow')}`)), list, footer);
}
