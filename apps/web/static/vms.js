// The search, and the page of one VM.

import {get, ofFabric, pathOf} from './api.js';
import {address, badge, button, empty, facts, h, linkTo, note, region, roleNames, table} from './dom.js';
import {moveVM} from './forms.js';
import {select} from './topology.js';

const pageSize = 50, mostSwitches = 5;

// vmList shows one page at a time of the VMs that pass a filter.
export function vmList(filter, nothing) {
  const tokens = [];
  const turn = change => async () => {
    change();
    await list.refresh();
    list.node.scrollIntoView({block: 'start'});
  };
  const list = region(async () => ({...await get('v1/vms', {...filter, limit: pageSize, next: tokens.at(-1)}), page: tokens.length + 1}),
    ({items, next, page}) => [
      items.length ? table(['VM', 'Address', 'Place', 'State'], items.map(vmRow), 'vms') : empty(nothing),
      (next || page > 1) && h('div', {class: 'actions pager'},
        button('Previous', turn(() => tokens.length = page - 2), {disabled: page === 1}),
        h('span', {class: 'quiet'}, `Page ${page}`),
        button('Next', turn(() => tokens[page - 1] = next), {disabled: !next, class: 'next'})),
    ]);
  return list;
}

const vmRow = vm => [
  [linkTo('vm', vm.name), h('small', {}, vm.network)],
  [h('code', {}, vm.ips?.[0] ?? '–'), vm.ips?.length > 1 && h('span', {class: 'quiet'}, ` +${vm.ips.length - 1}`), h('small', {}, h('code', {}, vm.mac))],
  [vm.switch ? linkTo('switch', vm.switch) : vm.vtep ?? '–', h('small', {}, vm.port)],
  badge(vm.state),
];

export function searchView({q = ''}) {
  const list = vmList({q}, q ? 'No VM matches.' : 'No VM is registered yet.');
  if (!q) return list;
  const switches = region(async () => {
    const {items, next} = await ofFabric(() => get('v1/switches', {q, limit: mostSwitches}), {items: []});
    return {items: items.map(({name, role}) => ({name, role})), next};
  }, ({items, next}) => items.length > 0 && h('p', {class: 'chips'},
    items.map(sw => h('span', {class: `chip ${sw.role}`}, `${roleNames[sw.role]} `, linkTo('switch', sw.name))),
    next && h('span', {class: 'quiet'}, 'and more')));
  return {node: [switches.node, list.node], refresh: () => Promise.all([switches.refresh(), list.refresh()])};
}

const lines = items => items?.length > 0 && items.map(item => h('div', {}, h('code', {}, item)));

export function vmView({name}, signal) {
  return region(() => get(pathOf('vms', name)), vm => {
    if (!signal.aborted) select(vm.switch);
    return [
      h('h2', {}, h('span', {class: 'name'}, vm.name), badge(vm.state)),
      vm.destination && note('warn', 'It moves to port ', h('span', {class: 'name'}, vm.destination.port), ' of ', linkTo('switch', vm.destination.switch), ' when it announces itself there.'),
      facts({
        Network: vm.network, MAC: lines([vm.mac]), IPs: lines(vm.ips), Switch: vm.switch && linkTo('switch', vm.switch), Port: vm.port,
        VLAN: vm.vlan && String(vm.vlan), VTEP: vm.vtep, Location: vm.location && lines([vm.location]),
        Allowed: lines(vm.allowed), Shared: lines(vm.shared), Holds: lines(vm.held), Claimed: lines(vm.claimed),
        Origin: vm.learned && 'learned from its frames',
      }),
      h('div', {class: 'actions'},
        button('Move', () => moveVM(vm), {id: 'move'}),
        h('a', {class: 'button', href: address('trace', {from: vm.name})}, 'Trace from here'),
        vm.switch && h('a', {class: 'button', href: address('flows', {name: vm.switch, vm: vm.name})}, 'Flows')),
    ];
  });
}
